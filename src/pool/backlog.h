/* Which shards are due to be rebuilt, and where each would go. */
#pragma once

#include "pool/pool.h"

struct destinations {
    shard_set shards;
    struct member *members[CODE_MAX_SHARDS];
};

/* Which shards need rebuilding and have somewhere to go now. Each would take `size` bytes. */
void backlog_plan(struct pool *pool, const struct code *code, const struct shard_place *places,
                  uint64_t size, struct destinations *destinations);

/* The member that a holder's shards now belong on: itself, a successor, or NULL if none. */
struct member *backlog_heir(const struct meta *meta, struct member *holder);

/* The same plan, and the margin, if it can be done. Known losses wait for something to change. */
bool backlog_find_work(struct pool *pool, struct code *code, const struct shard_place *places,
                       unsigned flags, uint64_t size, struct destinations *destinations,
                       int *margin);

struct backlog {
    uint64_t bytes; /* Of shards that can be rebuilt now. */
    int margin;     /* The least among their segments. */
};

struct backlog backlog_total(struct pool *pool);
/* Of the segments whose margin is above `floor`. */
struct backlog backlog_above(struct pool *pool, int floor);
