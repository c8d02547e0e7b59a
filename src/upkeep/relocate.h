/* Copies live bytes from sealed segments into one new segment, and points the files at it. */
#pragma once

#include "pool/pool.h"
#include "store/read.h"
#include "store/space.h"
#include "store/write.h"

/* All zeros is the empty one. */
struct relocation {
    ARRAY(struct hold *) holds;
    move_list moves;    /* Each within a segment that is held. */
    struct freed freed; /* As in placement_choose, if anything is in it. */
};

/* Holds a segment, unless it is held already. NULL if it has no usable record. */
struct hold *relocation_hold(struct pool *pool, struct relocation *relocation, uint64_t segment);

/*
 * Returns the bytes moved, which is at most `capacity`, or an error. Nothing moves unless the new
 * segment survives as many losses as the old ones were coded for (invariant 4). Bytes that cannot
 * be read stay where they are. Waits.
 */
int relocate(struct pool *pool, struct relocation *relocation, uint32_t capacity);
void relocation_free(struct relocation *relocation);

/* That tolerance; or, for a segment that is due for a new code, the new code's. */
int relocate_margin_needed(struct pool *pool, const struct segment *segment);
