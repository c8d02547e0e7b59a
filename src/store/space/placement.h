/* Which members get a new segment's shards, and the code that fits their weights. */
#pragma once

#include "store/space/field.h"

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
