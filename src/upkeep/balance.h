/* Evens out how full the members are, where there are more of them than the code is wide. */
#pragma once

#include "pool/pool.h"

/* Bytes of shards that should move. Small differences are left alone. */
uint64_t balance_remaining(struct pool *pool);

/* Moves one shard from a fuller member to the emptiest. Returns whether it did. Waits. */
bool balance_step(struct pool *pool);
