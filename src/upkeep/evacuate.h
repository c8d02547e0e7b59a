/*
 * Moves live bytes out of segments into one new segment, in file order. Compacting, changing the
 * code and salvaging are all this step. Shared ranges stay shared, and no file's times change.
 */
#pragma once

#include "pool/pool.h"

/*
 * Returns the bytes moved, which is at most one segment's worth, or an error. Nothing moves unless
 * the new segment survives as many losses as the old ones were coded for (invariant 4). Bytes that
 * cannot be read stay where they are. Waits.
 */
int evacuate(struct pool *pool, const uint64_t *segments, size_t count);

/* Moves all that reads of one segment, and gets its space back. Waits. */
int evacuate_wholly(struct pool *pool, uint64_t segment);

/* That tolerance; or, for a segment that is due for a new code, the new code's. */
int evacuate_margin_needed(struct pool *pool, const struct segment *segment);
