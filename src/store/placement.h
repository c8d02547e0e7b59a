/* Which members get a new segment's shards, and the code that fits their weights. */
#pragma once

#include "store/segment.h"
#include "store/spread.h"
#include "store/store.h"
#include "store/tiers.h"

/* The members that new shards may be given to, in the config's order. */
struct field {
    size_t count;
    struct member *members[MAX_BACKENDS];
    struct candidate candidates[MAX_BACKENDS];
};

/* The caller frees it. */
struct field *placement_field(struct store *store);
struct tiers placement_tiers(const struct store *store, const struct field *field);

/* The shards that a rewrite is going to free. All zeros is none. */
struct freed {
    struct freed_part {
        uint64_t bytes, files;
    } * by_member; /* By number, less one. */
    size_t count;
};

void freed_add(struct freed *freed, uint32_t member, uint64_t bytes, uint64_t files);
void freed_add_segment(struct freed *freed, const struct segment *segment);
/*
 * Makes the rooms what they will be after that. With `meanwhile`, no more than the reserves can
 * lend while the old shards are still there.
 */
void placement_foresee(struct store *store, struct field *field, const struct freed *freed,
                       bool meanwhile);
/* The tiers of a field so foreseen. */
struct tiers placement_tiers_after(struct store *store, const struct freed *freed, bool meanwhile);

/*
 * Sets the code and places for a segment's id and length; shards whose member is not current are
 * absent. `freed` may be NULL. -EIO if there are too few members, or no such code.
 */
int placement_choose(struct store *store, struct segment *segment, const struct freed *freed);
/* The same for the widest segment that could come next. It leaves the rotation as it is. */
int placement_try(struct store *store, struct segment *segment);
/* Whether sealing it again would be no nearer to the pool's code, weights and domains. */
bool placement_is_in_shape(struct store *store, const struct segment *segment);

/* A current member, with room, that can take one of a segment's shards; NULL if there is none. */
struct member *placement_substitute(struct store *store, const struct code *code,
                                    const struct shard_place *places, unsigned shard);

/* Whether two members fail together. */
bool members_share_domain(const struct meta *meta, const struct member *a, const struct member *b);
