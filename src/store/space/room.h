/*
 * What one disk can still take, and what its reserve should hold (invariant 21). Pure arithmetic.
 *
 * From the top down, a disk's free bytes may go to shards, to more metadata, to changes that only
 * lengthen the journal, and last to changes that free something. Each stops where the next begins.
 */
#pragma once

#include "backend/reserve.h"
#include "store/records/state.h"

/* One member's part of a disk. */
struct disk_share {
    struct disk_space space;
    unsigned sharers; /* Members on that disk, which share it equally. */
    struct reserve reserve;
    uint64_t shard_limit;   /* The largest that the pool's code makes. */
    uint64_t index_bytes;   /* What a checkpoint may need. */
    uint64_t pending_bytes; /* Not in its journal yet. */
};

struct room {
    uint64_t journal[JOURNAL_USES];
    uint64_t shard_bytes;
    uint64_t shard_files; /* UINT32_MAX if inodes are no limit. */
};

struct room room_of(const struct disk_share *share);
/* Bytes of shards that fit, were they all of the largest size, with so many more inodes. */
uint64_t room_for_shards(const struct disk_share *share, uint64_t more_bytes, uint64_t more_files);

/* Small disks get small shards, so that compacting one needs only a small reserve. */
uint64_t room_largest_shard(const struct disk_share *share);
struct reserve room_reserve_goal(const struct disk_share *share);
/* The part of that for shards which another program has left no room for. */
uint64_t room_reserve_for_shards(const struct disk_share *share);
/* What a shard's write must leave of it, to mount and delete. */
uint64_t room_reserve_floor(const struct disk_share *share);
/* The goal, or as near as there is room for. It is the present size if that will do. */
struct reserve room_next_reserve(const struct disk_share *share);
