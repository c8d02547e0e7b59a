/* The command's side of `-o remount`. */
#pragma once

#include "fuse/mount.h"

/* To read-only, it returns once all is durable. After an error the mount is as it was. */
int remount_pool(const char *where, const struct mount_options *options, struct why *why);
