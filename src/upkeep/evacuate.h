/*
 * Moves all the live bytes out of segments. Compacting, changing the code and salvaging are all
 * this step.
 */
#pragma once

#include "upkeep/relocate.h"

/* Moves at most one segment's worth, and returns as `relocate` does. Waits. */
int evacuate(struct pool *pool, const uint64_t *segments, size_t count);

/* Moves all that reads of one segment, and gets its space back. Waits. */
int evacuate_wholly(struct pool *pool, uint64_t segment);
