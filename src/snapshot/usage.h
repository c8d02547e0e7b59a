/* The bytes of file data that only snapshots hold. These wait. */
#pragma once

#include "fs/state.h"

/* As last counted. It takes no walk over the sealed segments. */
uint64_t usage_of_all(struct fs *fs);
/* Fills a map, by id, with what deleting each alone would free: a uint64_t, unless that is 0. */
void usage_of_each(struct fs *fs, struct map *freed);
