/* The record of a sealed segment: how it is coded, and where its shards are. */
#pragma once

#include "code/code.h"

#define SEGMENT_LIMIT (32 * MIB)

enum shard_state {
    SHARD_ABSENT = 0,
    SHARD_PRESENT = 1,
    SHARD_SUSPECT = 2, /* A file is there, and may be damaged. Its good blocks still serve. */
};

enum segment_flag {
    SEGMENT_HAS_LOSS = 1, /* Some range was found that the shards at hand cannot give. */
};

struct shard_place {
    uint32_t member;
    enum shard_state state;
};

/* What names a segment's shard files. */
struct sealing {
    uint64_t segment;
    uint64_t epoch;
    struct id id; /* New for each attempt (invariant 5). */
};

struct segment {
    uint64_t id;
    struct sealing sealing;
    uint32_t code_number;
    struct code *code;
    uint32_t length, cell_size;
    unsigned flags;
    struct shard_place places[CODE_MAX_SHARDS];
    struct digest digests[CODE_MAX_SHARDS]; /* Of each shard's table of checksums. */
};

/* The bytes of one shard's cells. */
uint32_t segment_shard_size(const struct segment *segment);

/* Where a byte of the segment lies, and how many follow it in the same shard. */
struct plain_run {
    unsigned shard;
    uint32_t offset, length;
};

struct plain_run segment_locate(const struct segment *segment, uint32_t offset, uint32_t length);
/* How much of a shard is the segment's original bytes. */
uint32_t segment_plain_size(const struct segment *segment, unsigned shard);
