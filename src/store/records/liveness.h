/*
 * Counting each segment's live bytes, and dropping the records of those that have none. Live bytes
 * are the union of the ranges referred to, counted again some time after a reference goes.
 */
#pragma once

#include "store/records/references.h"

/* Of its packed bytes, as last counted; none, if it has not been counted yet. */
uint32_t segment_dead_bytes(struct store *store, const struct segment *segment);
/* The same of its data: roughly, if it is compressed. */
uint32_t segment_live_bytes(struct store *store, const struct segment *segment);

struct waste {
    uint64_t segment;
    uint32_t dead, length; /* Packed. */
};

/* Walks the segments that had dead bytes when they were last counted. */
struct scan waste_scan(void);
bool waste_next(struct store *store, struct scan *scan, struct waste *waste);

/* The bytes of an unsealed segment that only snapshots refer to, counted now. Waits. */
uint32_t liveness_held_bytes(struct store *store, uint64_t segment, uint32_t length);

/* A shard file that may go once that many changes are durable (invariant 3). */
struct doomed {
    struct sealing sealing;
    unsigned shard;
    uint32_t member;
    uint64_t after_changes;
};

/* Dooms files of a sealing that no record ever named. */
void liveness_discard(struct store *store, const struct segment *segment, shard_set shards);

/* Counts the segments that were touched, and in a writable pool drops the dead ones. Waits. */
void liveness_count(struct store *store);
/* The same, going on from where it last had to stop. If any may be left, reclaiming is wanted. */
void liveness_count_until(struct store *store, int64_t deadline);
