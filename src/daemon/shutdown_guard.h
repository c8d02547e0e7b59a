/*
 * Keeps systemd's shutdown from unmounting a pool's disks under it, however the pool was mounted.
 *
 * The daemon starts a transient unit, the guard, which is ordered after the disks, the mount and
 * the daemon's own unit, and so is stopped before them. Stopping it runs `galloper at-shutdown`.
 * No unit is ordered after a guard, so it can close no cycle, and it delays no boot.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "base/digest.h"

#define GUARD_PREFIX "galloper-guard-"

struct guard;

/* NULL without systemd. With `detached`, the daemon may also leave its login session. */
struct guard *guard_new(const struct id *pool, const char *mountpoint, bool detached);
/* Covers these mounts too. Returns false if some are not covered, as for anyone but root. */
bool guard_cover(struct guard *guard, char *const *mounts, size_t count);
/* Takes NULL. */
void guard_free(struct guard *guard);
