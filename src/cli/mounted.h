/* Which pool is mounted where. */
#pragma once

#include "base/digest.h"
#include "base/log.h"

/* The source of the Galloper mount on exactly this absolute path, or NULL. The caller frees it. */
char *mounted_source(const char *mountpoint);
/* The same for the mount that holds a path, which has no links in it; and any mount's type. */
char *mounted_source_holding(const char *path);
char *mounted_type_holding(const char *path);
char *mounted_point_holding(const char *path);
/* Resolves a mount point's path without asking the filesystem on it, which may be dead. */
char *mountpoint_resolve(const char *path);
/*
 * The id of the pool that is mounted there, or -ENOTCONN if its daemon has died. From then on that
 * mount's user is trusted: see host_files.h. Call it while there is one thread.
 */
int mounted_pool_id(const char *mountpoint, struct id *pool, struct why *why);
/* Takes the flags of umount2(2). A user has no MNT_FORCE. */
int mounted_detach(const char *mountpoint, int flags, struct why *why);
