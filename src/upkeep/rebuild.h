/* Rebuilding one segment's shards, where they were or somewhere new. */
#pragma once

#include "upkeep/pool.h"

struct destinations {
    shard_set shards;
    struct member *members[CODE_MAX_SHARDS];
};

/* Which shards need rebuilding and have somewhere to go now. Each would take `size` bytes. */
void rebuild_plan(struct pool *pool, const struct code *code, const struct shard_place *places,
                  uint64_t size, struct destinations *destinations);

/*
 * Reads what the plan names, checks each result against its recorded digest, writes it, and
 * updates the record. -ENODATA means that some range cannot be decoded. Waits.
 */
int rebuild_segment(struct pool *pool, uint64_t segment, const struct destinations *destinations);

/* The member that a holder's shards now belong on: itself, a successor, or NULL if none. */
struct member *rebuild_heir(const struct meta *meta, struct member *holder);
