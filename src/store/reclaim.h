/*
 * Who refers to each segment, and freeing those that nobody does. References are derived from the
 * extents at each mount, so they cannot drift. Live bytes are the union of the ranges referred to,
 * counted again some time after a reference goes.
 */
#pragma once

#include "store/store.h"

struct backref {
    uint64_t segment;
    uint32_t offset, length;
    uint64_t inode, file_offset;
};

/* Adding one that exists changes its length. */
void backref_add(struct store *store, const struct backref *ref);
void backref_remove(struct store *store, const struct backref *ref);

/* Walks a segment's references by rising offset. Changes meanwhile do not upset it. */
struct scan backref_scan(uint64_t segment);
bool backref_next(struct store *store, struct scan *scan, struct backref *ref);
bool segment_is_referenced(struct store *store, uint64_t segment);

/* As last counted; all of it, if it has not been counted yet. */
uint32_t segment_live_bytes(struct store *store, const struct segment *segment);

/* Keeps a segment's record and files, and any that are being made for it, from being deleted. */
struct pin {
    uint64_t segment;
    TAILQ_ENTRY(pin) link;
};

void pin_add(struct store *store, struct pin *pin, uint64_t segment);
void pin_remove(struct store *store, struct pin *pin);
bool segment_is_pinned(const struct store *store, uint64_t segment);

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
