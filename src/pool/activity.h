/* How work on an open pool takes turns and rests. Call these with the pool's lock. */
#pragma once

#include "pool/pool.h"

/* Waits for news, until the deadline. Returns false once the pool is stopping. */
bool pool_nap(struct pool *pool, int64_t deadline);
/* Sets one of the activity flags once it is clear, which waits; and clears it. */
void pool_begin(struct pool *pool, bool *activity);
void pool_end(struct pool *pool, bool *activity);
/* Whether programs have read or written within `interval`. */
bool pool_is_busy(const struct pool *pool, int64_t interval);
/* Whether upkeep is being held back, by the rate limit or for programs. */
bool pool_is_paced(const struct pool *pool);
/* After upkeep moved `bytes`: rests as the rate limit and foreground I/O ask. */
void pool_pace(struct pool *pool, uint64_t bytes, int64_t started_at);
