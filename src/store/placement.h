/* Which members get a new segment's shards, and the code that fits their weights. */
#pragma once

#include "store/spread.h"
#include "store/store.h"

/* The members that new shards may be given to, in the config's order. */
struct field {
    size_t count;
    struct member *members[MAX_BACKENDS];
    struct candidate candidates[MAX_BACKENDS];
};

/* The caller frees it. */
struct field *placement_field(struct store *store);

/*
 * Sets the segment's code and places; shards whose member is not current are absent. A `trial`
 * leaves the rotation as it is. -EIO if there are too few members, or no such code.
 */
int placement_choose(struct store *store, struct segment *segment, bool trial);

/* A current member, with room, that can take one of a segment's shards; NULL if there is none. */
struct member *placement_substitute(struct store *store, const struct code *code,
                                    const struct shard_place *places, unsigned shard);

/* Whether two members fail together. */
bool members_share_domain(const struct meta *meta, const struct member *a, const struct member *b);
