/* The compactor rewrites segments that are mostly dead, or tiny, or in a code that was given up. */
#pragma once

#include "pool/pool.h"

void *compactor_run(void *pool);

/* For pool_options.relieve: frees some room for a change that found none. Waits. */
bool compact_under_pressure(void *pool, bool for_journal);

struct compaction {
    uint64_t ordered_files, rewritten_bytes, freed_bytes;
    int obstacle; /* Why some was left: -EAGAIN for backends that are away, or -ENOSPC. */
};

/* Puts every file in order, and gets back all the dead space that is worth a rewrite. Waits. */
int compact_now(struct pool *pool, struct progress progress, struct compaction *done);

/* Rewrites the worst segments if the pool, being idle, would. Returns whether it did. Waits. */
bool compact_step(struct pool *pool);
