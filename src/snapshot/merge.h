/*
 * Getting rid of deleted snapshots, oldest first. What one has saved is handed on to the snapshot
 * before it, where that shows through, and is otherwise dropped. No step changes what any other
 * snapshot holds, so the work keeps no place, and a crash may cut it short anywhere.
 */
#pragma once

#include "base/progress.h"
#include "fs/state.h"

/* A small step. Returns 1 if it did any, 0 if there is nothing to do, or an error. Waits. */
int merge_step(struct fs *fs);
/* -EINTR if the work is no longer wanted. Waits. */
int merge_all(struct fs *fs, struct progress progress);
