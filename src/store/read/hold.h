/*
 * One reader's hold on a sealed segment: a copy of its record, and the pieces fetched so far. Its
 * shards are not deleted while it is held (invariant 3).
 *
 * Taking and releasing a hold need the pool's lock. Everything between is done without it, by one
 * thread.
 */
#pragma once

#include "store/read/piece.h"
#include "store/records/references.h"

#define SEEKING_DELAY (3 * MILLISECOND)

enum hold_purpose {
    HOLD_TO_READ,       /* Someone waits. May use what was read ahead. */
    HOLD_TO_READ_AHEAD, /* Only starts reads, for a later hold to find. */
    HOLD_FOR_UPKEEP,    /* Reads the disks themselves, behind other work. */
};

struct block_range {
    unsigned shard;
    uint32_t first, end;
};

struct hold {
    struct pin pin;
    struct store *store;
    struct segment segment;
    enum hold_purpose purpose;
    struct target targets[CODE_MAX_SHARDS];
    shard_set absent;                        /* Grows as shards fail. */
    struct remote *remotes[CODE_MAX_SHARDS]; /* For upkeep, where a backend has a helper. */
    shard_set helped, unhelped;              /* Helpers that were used, and that are not to be. */
    int64_t patience; /* Before a slow shard is decoded from the others instead. */

    ARRAY(struct block_range) wanted;
    ARRAY(struct piece *) pieces;
    struct shard_verification *verifications[CODE_MAX_SHARDS]; /* Under way. */

    struct cipher *cipher; /* These are made when they are first needed. */
    uint8_t *frame;        /* The last that was decompressed for a part of it, and where it ends. */
    uint32_t frame_end;
    uint32_t
        reread; /* Of the stored bytes being read, those that the next read will ask for too. */
    shard_set forged; /* Those whose bytes had good checksums, and were not genuine. */

    int errors[CODE_MAX_SHARDS];
    uint32_t bad_blocks[CODE_MAX_SHARDS];
    uint64_t read_bytes, transferred_bytes;
};

/* NULL if the segment has no usable record. */
struct hold *hold_take(struct store *store, uint64_t segment, enum hold_purpose purpose);

/* Counts what went wrong against the backends, and marks those shards for repair. */
void hold_release(struct hold *hold);

/* Notes a range of a shard that will be needed. hold_fetch starts all the reads at once. */
void hold_want(struct hold *hold, unsigned shard, uint32_t offset, uint32_t length);
void hold_fetch(struct hold *hold);

/*
 * For a reader that jumps about, on disks that seek: has the idle ones fetch their tables of
 * checksums meanwhile, so that later reads of this segment take one seek and not two.
 */
void hold_warm_tables(struct hold *hold);

struct view {
    uint8_t *data;   /* Verified bytes, or NULL where they are bad or cannot be had. */
    uint32_t length; /* For how long that stays so; at least 1. */
};

/* Waits for the bytes at an offset of a shard, up to `length` of them. */
struct view hold_view(struct hold *hold, unsigned shard, uint32_t offset, uint32_t length);

/* Waits a little for a range. Returns true if decoding it from the others now looks quicker. */
bool hold_would_lag(struct hold *hold, unsigned shard, uint32_t offset, uint32_t length);

/* Frees the pieces fetched so far. Views of them end. */
void hold_forget(struct hold *hold);
