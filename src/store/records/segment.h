/* The record of a sealed segment: how it is coded, and where its shards are. */
#pragma once

#include "code/code.h"
#include "crypt/cipher.h"

#define SEGMENT_LIMIT (32 * MIB)

/*
 * A segment's bytes are counted three ways. Extents name its *data*. Compressing each frame of that
 * gives the *packed* bytes, by which space is counted. Encrypting each unit of those gives the
 * *stored* bytes, which are coded. With its tag, a unit fills one block of a shard.
 */
#define FRAME_SIZE (64 * 1024U)
#define MOST_FRAMES (SEGMENT_LIMIT / FRAME_SIZE)
#define STORED_UNIT 4096U
#define PACKED_UNIT (STORED_UNIT - TAG_SIZE)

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
    uint32_t length, cell_size; /* The first is of its data. */
    bool is_encrypted;
    unsigned compression;             /* The level, if any frame is compressed; or else 0. */
    uint32_t frame_ends[MOST_FRAMES]; /* If so, among the packed bytes. */
    unsigned flags;
    struct shard_place places[CODE_MAX_SHARDS];
    struct digest digests[CODE_MAX_SHARDS]; /* Of each shard's table of checksums. */
};

bool segment_is_plain(const struct segment *segment);
uint32_t segment_packed_size(const struct segment *segment);
uint32_t segment_stored_size(const struct segment *segment);

/* The frame that holds a byte of the data. Uncompressed, a whole segment is one. */
struct frame {
    uint32_t offset, length, packed_offset,
        packed_length; /* It is as it was if the lengths agree. */
};
struct frame segment_frame_at(const struct segment *segment, uint32_t offset);
/* Where that much of the data ends when packed. Within a compressed frame, that is by proportion.
 */
uint32_t segment_packed_offset(const struct segment *segment, uint32_t offset);

/* The bytes of one shard's cells. */
uint32_t segment_shard_size(const struct segment *segment);

/* Where a stored byte lies, and how many follow it in the same shard. */
struct plain_run {
    unsigned shard;
    uint32_t offset, length;
};

struct plain_run segment_locate(const struct segment *segment, uint32_t offset, uint32_t length);
/*
 * Where the data passes into the shard that has the byte at `offset`. A compressed frame that lies
 * across the two counts with the first.
 */
uint32_t segment_last_break(const struct segment *segment, uint32_t offset);
/* How much of a shard is the segment's stored bytes, and not parity. */
uint32_t segment_plain_size(const struct segment *segment, unsigned shard);
