/*
 * Commits that take the data with them. A commit is written only once every byte that it refers to
 * is in it, or in shards that are durable (invariant 2).
 */
#pragma once

#include "store/records/state.h"

/*
 * Returns 0 once every change made so far is acknowledged. Callers that come together share a
 * commit. After a failure nothing is lost, and a later call may succeed. Waits.
 */
int store_commit(struct store *store);

/* The same for a program's fsync. */
int store_sync(struct store *store);

/* The same, leaving no bytes unsealed. */
int store_seal_all(struct store *store);

/* Holds back a caller that makes changes faster than they can be committed. Waits. */
int store_throttle(struct store *store);

/* Commits as soon as the pool goes quiet, and every few seconds under load. */
void *committer_run(void *store);
