/* The members that can take new shards, with their room now or after a rewrite. */
#pragma once

#include "store/records/state.h"
#include "store/space/tiers.h"

/* The members that new shards may be given to, in the config's order. */
struct field {
    size_t count;
    struct member *members[MAX_BACKENDS];
    struct candidate candidates[MAX_BACKENDS];
};

/* The caller frees it. */
struct field *field_new(struct store *store);
struct tiers field_tiers(const struct store *store, const struct field *field);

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
void field_foresee(struct store *store, struct field *field, const struct freed *freed,
                   bool meanwhile);
/* The tiers of a field so foreseen. */
struct tiers field_tiers_after(struct store *store, const struct freed *freed, bool meanwhile);

/* Whether a new record may name it. */
bool member_takes_shards(const struct meta *meta, const struct member *member);
/* Whether two members fail together. */
bool members_share_domain(const struct meta *meta, const struct member *a, const struct member *b);
