/* Checks on the directories that a config names, as they really are. A hung one is passed over. */
#pragma once

#include "config/config.h"
#include "meta/meta.h"

/*
 * Refuses two backends that are one directory, or one inside another, however they are named. With
 * `only`, looks just at that path against the rest. If `meta` is given, its lock is held, and this
 * waits.
 */
int directories_check_distinct(struct meta *meta, const struct config *config, const char *only,
                               struct why *why);

/* With the lock of `meta`; waits. Refuses a path that leads into the pool's own mount, if any. */
int directories_check_outside(struct meta *meta, const char *path, const char *mountpoint,
                              struct why *why);

/*
 * Warns of backends that share a device, or whose filesystem cannot keep a pool safe. `disks` are
 * from capacity_measure.
 */
void directories_warn(const struct config *config, const struct disk_space *disks);

/* Whether the user owns any of them. */
bool directories_belong_to(const struct config *config, uid_t user);

/* Refuses a mount point that would hide a backend, or lie in one. */
int directories_check_mountpoint(const struct config *config, const char *mountpoint,
                                 struct why *why);
