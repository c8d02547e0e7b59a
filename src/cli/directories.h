/* Checks on the directories that a config names, as they really are. A hung one is passed over. */
#pragma once

#include "cli/config.h"
#include "meta/meta.h"

/*
 * Refuses two backends that are one directory, or one inside another, however they are named. With
 * `only`, looks just at that path against the rest. If `meta` is given, its lock is held, and this
 * waits.
 */
int directories_check_distinct(struct meta *meta, const struct config *config, const char *only,
                               struct why *why);

/* Warns of backends that share a device. */
void directories_warn_of_shared_devices(const struct config *config);

/* Refuses a mount point that would hide a backend, or lie in one. */
int directories_check_mountpoint(const struct config *config, const char *mountpoint,
                                 struct why *why);
