/* Deleting the shards of dead segments, once the commit that frees them is durable. */
#pragma once

#include "store/records/liveness.h"

/* Counts, commits, and deletes all that can be, before it returns. Waits. */
int reclaim_now(struct store *store);

void *reclaimer_run(void *store);
