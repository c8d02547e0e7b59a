/* Telling the owner what happens to a pool. */
#pragma once

#include "pool/pool.h"

/* With the lock: logs an event, and passes it on. */
void pool_announce(struct pool *pool, struct event event, const char *format, ...) PRINTF_LIKE(3);
