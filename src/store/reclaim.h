/*
 * Counting each segment's live bytes, and freeing those that have none. Live bytes are the union of
 * the ranges referred to, counted again some time after a reference goes.
 */
#pragma once

#include "store/references.h"

/* As last counted; all of it, if it has not been counted yet. */
uint32_t segment_live_bytes(struct store *store, const struct segment *segment);

/* A shard file that may go once that many changes are durable (invariant 3). */
struct doomed {
    struct sealing sealing;
    unsigned shard;
    uint32_t member;
    uint64_t after_changes;
};

/* Dooms files of a sealing that no record ever named. */
void reclaim_discard(struct store *store, const struct segment *segment, shard_set shards);

/* Has the segment counted again. */
void reclaim_touch(struct store *store, uint64_t segment);
/* Counts the segments that were touched, and in a writable pool drops the dead ones. Waits. */
void reclaim_count(struct store *store);
/* Counts, commits, and deletes all that can be, before it returns. Waits. */
int reclaim_now(struct store *store);

void *reclaimer_run(void *store);
