/* Which pool is mounted where. */
#pragma once

#include "base/digest.h"
#include "base/log.h"

/* The source of the Galloper mount on exactly this absolute path, or NULL. The caller frees it. */
char *mounted_source(const char *mountpoint);
/* Resolves a mount point's path without asking the filesystem on it, which may be dead. */
char *mountpoint_resolve(const char *path);
/* The id of the pool that is mounted there. */
int mounted_pool_id(const char *mountpoint, struct id *pool, struct why *why);
