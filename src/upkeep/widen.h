/*
 * With `auto`: codes segments again where that makes room, as it does after a backend was added or
 * much was deleted. It keeps no record, since the segments' places say what is left to do.
 */
#pragma once

#include "pool/pool.h"

/* Does one segment. Returns false if none is worth it; for a writer, any gain is. Waits. */
bool widen_step(struct pool *pool, bool for_writer);

/* About how many bytes are still to be coded again. */
uint64_t widen_remaining(struct pool *pool);
