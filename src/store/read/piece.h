/* A job that reads a run of one shard's blocks and checks each. Takes no lock. */
#pragma once

#include "store/records/shard.h"

/* A reader may be waiting for a piece. Upkeep's are larger, which disks serve faster. */
#define PIECE_BLOCKS 256U
#define UPKEEP_PIECE_BLOCKS 1024U

struct piece {
    struct job job;
    struct shard_ref ref;
    uint32_t first, count; /* Blocks. */

    /* Once the job has succeeded. */
    struct blob *bytes;
    unsigned bad_count;
    bool bad[UPKEEP_PIECE_BLOCKS];
    atomic_bool reported; /* Its bad blocks have been counted against the backend. */
};

struct piece *piece_start(struct target target, const struct shard_ref *ref, uint32_t first,
                          uint32_t count, enum job_priority priority);

bool piece_covers(const struct piece *piece, const struct shard_ref *ref, uint32_t block);

/* What reading it takes from the disk, checksums included. */
uint64_t piece_disk_bytes(const struct piece *piece);

/* Waits for a range of one shard, with no decoding: -EBADMSG if any of it is bad. Adds to
 * *read_bytes. */
int pieces_read(struct target target, const struct shard_ref *ref, uint32_t offset, uint32_t length,
                uint8_t *out, uint64_t *read_bytes);
