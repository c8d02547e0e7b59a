/*
 * Making the live tree equal to a snapshot, in a pool that is not mounted.
 *
 * One commit takes a snapshot of the present and names the target. From then on the rollback has
 * happened: whoever opens the pool finishes it first, and a reader does so in its own index. It is
 * made of ordinary changes, which no snapshot sees, and each may be done twice.
 */
#pragma once

#include "base/progress.h"
#include "fs/state.h"

/* Returns the id of the snapshot of the present, or as snapshot_take does. Waits. */
int rollback_begin(struct fs *fs, uint32_t target);
/* Does nothing unless one has begun. Waits. */
int rollback_finish(struct fs *fs, struct progress progress);
