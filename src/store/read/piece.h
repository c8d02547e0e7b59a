/* A job that reads a run of one shard's blocks and checks each. Takes no lock. */
#pragma once

#include "store/records/shard.h"

/* Each piece costs a hard disk a seek to its checksums, so those that nobody waits for are long. */
#define PIECE_BLOCKS 256U
#define SWEEP_BLOCKS 2048U

struct piece {
    struct job job;
    struct shard_ref ref;
    uint32_t first, count; /* Blocks. With none, it only warms the table of checksums. */

    /* Once the job has succeeded. */
    struct blob *bytes;
    unsigned bad_count;
    atomic_bool reported; /* Its bad blocks have been counted against the backend. */
    atomic_size_t served; /* Bytes that went to readers which will not ask for them again. */
    bool bad[];
};

struct piece *piece_start(struct target target, const struct shard_ref *ref, uint32_t first,
                          uint32_t count, enum job_priority priority);

bool piece_is_of(const struct piece *piece, const struct shard_ref *ref);
bool piece_covers(const struct piece *piece, const struct shard_ref *ref, uint32_t block);

/* What reading it takes from the disk, checksums included. */
uint64_t piece_disk_bytes(const struct piece *piece);

/* Waits for a range of one shard, with no decoding: -EBADMSG if any of it is bad. Adds to
 * *read_bytes. */
int pieces_read(struct target target, const struct shard_ref *ref, uint32_t offset, uint32_t length,
                uint8_t *out, uint64_t *read_bytes);
