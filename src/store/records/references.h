/*
 * Who refers to each segment: files, by back-references, and readers and writers, by pins.
 * Back-references are derived from the extents, and a scrub checks that they have not drifted.
 */
#pragma once

#include "store/records/state.h"

struct backref {
    uint64_t segment;
    uint32_t offset, length;
    uint64_t inode, file_offset;
};

/* The bytes [from, to) of a reference, counted in its segment, are now at another place. */
struct redirection {
    struct backref ref;
    uint32_t from, to;
    uint64_t segment;
    uint32_t offset;
};

/* Adding one that exists changes its length. */
void backref_add(struct store *store, const struct backref *ref);
void backref_remove(struct store *store, const struct backref *ref);

/* Walks a segment's references by rising offset. Changes meanwhile do not upset it. */
struct scan backref_scan(uint64_t segment);
struct scan backref_scan_from(uint64_t segment, uint32_t offset);
bool backref_next(struct store *store, struct scan *scan, struct backref *ref);
bool segment_is_referenced(struct store *store, uint64_t segment);

/* Keeps a segment's record and files, and any that are being made for it, from being deleted. */
struct pin {
    uint64_t segment;
    TAILQ_ENTRY(pin) link;
};

void pin_add(struct store *store, struct pin *pin, uint64_t segment);
void pin_remove(struct store *store, struct pin *pin);
bool segment_is_pinned(const struct store *store, uint64_t segment);

/* Has the segment counted again. */
void segment_recount_later(struct store *store, uint64_t segment);
/* Wakes the reclaimer. */
void store_want_reclaim(struct store *store);
