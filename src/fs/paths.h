/* From inode numbers back to paths, for reports. It takes a walk over every directory entry. */
#pragma once

#include "fs/state.h"

/*
 * `wanted` is keyed by inode number. Fills `paths`, keyed the same, with a list of every path of
 * each, from the root of the pool or of its snapshot, and without a leading slash. An inode with no
 * name gets no list.
 * Waits.
 */
void paths_find(struct fs *fs, const struct map *wanted, struct map *paths);
void paths_free(struct map *paths);
