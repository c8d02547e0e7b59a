/*
 * Segments that have the same code, and their shards in the same places and states, are as safe as
 * each other. Totals are kept for each such layout, so that the pool's health takes no walk over
 * the segments.
 */
#pragma once

#include "store/records/state.h"

struct layout {
    uint32_t code_number;
    struct code *code;
    unsigned flags;
    uint64_t segments, data_bytes;
    uint64_t shard_bytes; /* Of the files of any one shard. */
    struct shard_place places[CODE_MAX_SHARDS];
    uint64_t plain_bytes[CODE_MAX_SHARDS];
};

typedef ARRAY(struct layout *) layout_list;

/* Adds a segment to the totals, or with a sign of -1 takes it out. */
void layout_count(struct store *store, const struct segment *segment, int sign);

/* All the totals, for the saved index; and from that into a store that has none. */
void layouts_encode(const struct store *store, struct buffer *out);
void layouts_decode(struct store *store, struct reader *reader);
void layouts_clear(struct store *store);

/* The layouts are valid until the next wait or change. The caller frees the list. */
layout_list layouts_all(const struct store *store);

struct safety {
    shard_set readable; /* Worth trying. */
    shard_set sound;    /* Thought whole, on a member in good standing. */
    bool decodable;     /* From the readable ones. */
    bool recoverable;   /* From those, and the ones on members that are only slow. */
    int margin;         /* How many more backends the sound ones can lose; -1 if too few. */
};

struct safety safety_of(const struct store *store, struct code *code,
                        const struct shard_place *places);

struct usage {
    uint64_t files;         /* The shard files that a member has. */
    uint64_t stored_bytes;  /* Of those. */
    uint64_t plain_bytes;   /* Of original data in them. */
    uint64_t unsound_bytes; /* Of those that it should have, and lacks or has damaged. */
};

struct usage layouts_usage(const struct store *store, uint32_t member);
bool layouts_refer_to(const struct store *store, uint32_t member);
