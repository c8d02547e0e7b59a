/*
 * Stored bytes from a held segment: plain where their shard is good, decoded where it is not.
 * Damage is judged a block at a time, so rot in any number of shards costs only the ranges where
 * too much of it lines up (invariant 6). All of these run without the pool's lock, and wait for
 * I/O.
 */
#pragma once

#include "store/read/hold.h"

struct range {
    uint64_t offset, length;
};

typedef ARRAY(struct range) range_list;

/* Adds a range, which must not start before the last one, joining the two if they meet. */
void range_append(range_list *list, uint64_t offset, uint64_t length);

/* Notes what reading a range of the segment will need. hold_fetch then starts it. */
void decode_want(struct hold *hold, uint32_t offset, uint32_t length);

/*
 * Reads a range of the segment. If any of it cannot be had, the rest is still read, and the result
 * is -EIO; `lost`, unless NULL, then gets those ranges.
 */
int decode_read(struct hold *hold, uint32_t offset, uint32_t length, uint8_t *out,
                range_list *lost);

/* The same, but spares the copy if it can. Returns the bytes: in the hold, or else in `spare`. */
const uint8_t *decode_borrow(struct hold *hold, uint32_t offset, uint32_t length, uint8_t *spare,
                             range_list *lost);

/*
 * Gives the cells of each of these shards in out[shard], and returns those that came out whole.
 * Absent ones are decoded together.
 */
shard_set decode_shards(struct hold *hold, shard_set shards, uint8_t *const *out);
