/* Which filesystem is mounted where, from the kernel's table. No filesystem is asked. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "base/alloc.h"

struct mount_entry {
    char *source, *type; /* NULL if there is no such mount. */
    uid_t user;          /* Who made it, for FUSE. */
    unsigned long flags; /* Of MS_RDONLY, MS_NOSUID, MS_NODEV, MS_NOEXEC and MS_SYNCHRONOUS. */
    size_t point_length;
};

/* The mount that holds a path, or that is on exactly it. The caller frees both strings. */
struct mount_entry mount_table_find(const char *path, bool exactly);

typedef ARRAY(char *) mount_list;

/* The mount points of pools that no other mount hides. The caller frees them, and the list. */
mount_list mount_table_pools(void);

/* The source of the Galloper mount on exactly this absolute path, or NULL. The caller frees it. */
char *mounted_source(const char *mountpoint);
/* The same for the mount that holds a path, which has no links in it; and any mount's type. */
char *mounted_source_holding(const char *path);
char *mounted_type_holding(const char *path);
char *mounted_point_holding(const char *path);
/* Resolves a mount point's path without asking the filesystem on it, which may be dead. */
char *mountpoint_resolve(const char *path);
