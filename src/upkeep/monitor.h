/* The monitor probes the backends each tick, and announces every change of state. */
#pragma once

#include "pool/pool.h"

void *monitor_run(void *pool);

/* Takes a fresh look, for someone who asks about the pool. Waits, but not for a hung backend. */
void monitor_look_now(struct pool *pool);
