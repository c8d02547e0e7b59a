/*
 * The repairer. Its to-do list is the segment records, so it resumes after a restart. It sweeps
 * through them once for each level of protection, the least protected first.
 */
#pragma once

#include "base/progress.h"
#include "pool/pool.h"

void *repairer_run(void *pool);

/* Rebuilds all that can be, without waiting for `rebuild_after`, and commits. Waits. */
int repair_now(struct pool *pool, struct progress progress);

/* Once losses are accepted: moves what is left of undecodable segments to new ones. Waits. */
int repair_rescue_undecodable(struct pool *pool);
