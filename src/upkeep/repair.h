/*
 * The repairer. Its to-do list is the segment records, so it resumes after a restart. It sweeps
 * through them once for each level of protection, the least protected first.
 */
#pragma once

#include "upkeep/pool.h"
#include "upkeep/report.h"

void *repairer_run(void *pool);

struct backlog {
    uint64_t bytes; /* Of shards that can be rebuilt now. */
    int margin;     /* The least among their segments. */
};

struct backlog repair_backlog(struct pool *pool);

/* Rebuilds all that can be, without waiting for `rebuild_after`, and commits. Waits. */
int repair_now(struct pool *pool, struct progress progress);

/* Once losses are accepted: moves what is left of undecodable segments to new ones. Waits. */
int repair_rescue_undecodable(struct pool *pool);
