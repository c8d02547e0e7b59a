/* The compactor rewrites segments that are mostly dead, or tiny, or in a code that was given up. */
#pragma once

#include "pool/pool.h"

void *compactor_run(void *pool);

/* For pool_options.relieve: frees some room for a change that found none. Waits. */
bool compact_under_pressure(void *pool, bool for_journal);

/* Rewrites the worst segments if the pool, being idle, would. Returns whether it did. Waits. */
bool compact_step(struct pool *pool);
