/* The record of a sealed segment: how it is coded, and where its shards are. */
#pragma once

#include "code/code.h"

#define SEGMENT_LIMIT (32 * MIB)

struct store;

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

/* Returns false if there is no such record, or if it makes no sense. */
bool segment_get(struct store *store, uint64_t id, struct segment *segment);
/* The first good record after the one numbered `after`. */
bool segment_next(struct store *store, uint64_t after, struct segment *segment);

/* `early` puts it in the frozen commit, which is waiting for it. */
void segment_save(struct store *store, const struct segment *segment, bool early);
void segment_delete(struct store *store, const struct segment *segment);

/* Sets one shard's state, if that member still holds it. */
void segment_mark(struct store *store, uint64_t id, unsigned shard, uint32_t member,
                  enum shard_state state);

uint64_t segment_new_id(struct store *store);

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
