/*
 * The index: all metadata, in key order, in LMDB on an unlinked scratch file. It is rebuilt at
 * each mount, so it is never stale and never precious. Not thread-safe: one lock guards it.
 *
 * A failure is sticky. Later updates do nothing, lookups find nothing, and index_error says so;
 * nothing may be committed after that. A value is valid until the next update.
 */
#pragma once

#include "base/log.h"
#include "meta/key.h"

struct index;

/* `directory` may be NULL, for $TMPDIR or /var/tmp. */
int index_open(const char *directory, struct index **index, struct why *why);
void index_close(struct index *index);

int index_error(const struct index *index);
/* Whether the scratch disk is so full that the metadata should not grow. */
bool index_is_cramped(struct index *index);
/* The size of the journalled keys' pages: between one and about three times a checkpoint's. */
uint64_t index_bytes(struct index *index);

bool index_get(struct index *index, struct span key, struct span *value);
void index_put(struct index *index, struct span key, struct span value);
/* As index_put, but quicker for a key above all others. */
void index_append(struct index *index, struct span key, struct span value);
void index_delete(struct index *index, struct span key);

/* A walk over the keys with a prefix. It holds no position in LMDB, so updates do not upset it. */
struct scan {
    struct key key;
    struct span value;
    size_t prefix;
    bool started;
};

/* Starts at `from`, and covers the keys that share its first `prefix` bytes. */
struct scan scan_from(struct key from, size_t prefix);
struct scan scan_under(struct key prefix);
bool scan_next(struct index *index, struct scan *scan);
/* Moves to the last key that is at most the scan's; scan_next goes on from there either way. */
bool scan_floor(struct index *index, struct scan *scan);
