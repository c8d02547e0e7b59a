/* A code as users name it, such as "galloper:4,2,1". */
#pragma once

#include <stdint.h>

#include "base/log.h"

#define CODE_MAX_SHARDS 64
#define SPEC_MAX_PARAMETERS 4

/* A set of shards, or of nodes, one bit each. */
typedef uint64_t shard_set;

#define SHARD(index) ((shard_set)1 << (index))
#define FIRST_SHARDS(count) ((count) >= 64 ? ~(shard_set)0 : SHARD(count) - 1)
#define SET_SIZE(set) ((unsigned)__builtin_popcountll(set))
#define FOR_EACH_SHARD(shard, set)                                                                 \
    for (unsigned shard = 0; (shard) < CODE_MAX_SHARDS && (set) >> (shard); (shard)++)             \
        if ((set) >> (shard)&1)

struct code_spec {
    const struct family *family;
    unsigned parameters[SPEC_MAX_PARAMETERS];
    unsigned parameter_count;

    /* What follows from them. A node is a backend's part; node 0 holds any extra shards. */
    unsigned shards, nodes;
    unsigned cells;     /* Per shard; 0 where the weights decide. */
    unsigned tolerance; /* Nodes that the construction is meant to survive. */
};

struct spec_text {
    char text[48];
};

/* Returns -EINVAL, with the reason, unless the text names a code within the limits. */
int spec_parse(const char *text, struct code_spec *spec, struct why *why);
struct spec_text spec_format(const struct code_spec *spec);
bool spec_equal(const struct code_spec *a, const struct code_spec *b);

#define DEFAULT_WIDEST 15
#define MOST_SURVIVED 8
/* How many losses a pool of so many backends survives, if its owner does not say. */
unsigned spec_default_tolerance(unsigned backends);
/* The widest default code with that tolerance. With too few backends for any, the narrowest. */
struct code_spec spec_default(unsigned backends, unsigned tolerance);
/* Its shards' worth of data. The width must be more than the tolerance, and at most the widest. */
unsigned spec_default_data(unsigned width, unsigned tolerance);

unsigned spec_node_of(const struct code_spec *spec, unsigned shard);
shard_set spec_shards_of(const struct code_spec *spec, shard_set nodes);

/* The local repair group that a shard is in, or -1. */
int spec_group_of(const struct code_spec *spec, unsigned shard);

/* What an owner must be told before choosing this code, or NULL. */
const char *spec_caveat(const struct code_spec *spec);

/* Whether backends take turns at holding the original data. */
bool spec_rotates(const struct code_spec *spec);
