/*
 * The index: all metadata in key order, as a cache of the journal that is verified and that lasts
 * (invariant 22). Not thread-safe: one lock guards it.
 *
 * When a page turns out bad, the call has the index filled afresh, and then goes on as if nothing
 * had happened. Only if that fails is there an error, which is sticky: later updates do nothing,
 * lookups find nothing, and nothing may be committed. A value is valid until the next lookup.
 */
#pragma once

#include "base/log.h"
#include "index/cache_files.h"
#include "index/key.h"

#define ROOTS_INDEX_DIRECTORY "/var/cache/galloper"

enum index_mode {
    INDEX_KEPT,    /* Starts from what was saved, and can be saved. */
    INDEX_VIEW,    /* Starts from what was saved, and writes only to memory. */
    INDEX_SCRATCH, /* Starts empty, in a file with no name. */
    INDEX_IN_MEMORY,
};

struct index_place {
    enum index_mode mode;
    struct disk *disk;
    const char *directory; /* NULL for index_default_directory, or failing that $TMPDIR. */
    struct id pool;
    struct secret *key; /* Optional: all that goes on the disk is encrypted. */
};

struct index;

/* It cannot fail: where the place cannot be used, the index is in memory. */
struct index *index_open(const struct index_place *place);
void index_close(struct index *index);

/* The user's own; NULL if they have none. The caller frees it. */
char *index_default_directory(void);
/* Whether a directory could take an index now. */
int index_check_directory(const char *directory, struct why *why);
/* The names of a pool's followers begin with so much of its id. */
#define INDEX_FAMILY_BYTES 8
/* Deletes what was saved, by followers too. */
void index_erase(const struct index_place *place);

/* What it started from; NULL if it started empty, or has been emptied. */
const struct stamp *index_stamp(const struct index *index);
/* Also ends an error. One that has failed too often goes on in memory. */
void index_empty(struct index *index);
/* `refill` gets an empty index, in the middle of any call below. It returns 0 or an error. */
void index_set_refill(struct index *index, int (*refill)(void *context), void *context);
/* For contents that make no sense, before there is a `refill`: counts a fault, and fails it. */
void index_fail(struct index *index);
/* Has it refilled although no page is bad, and counts that as a fault. */
void index_condemn(struct index *index);
/* How often it has been emptied. */
uint64_t index_generation(const struct index *index);

int index_error(const struct index *index);
/* A little more than a checkpoint takes. It reads nothing. */
uint64_t index_bytes(const struct index *index);
/* About how much of the heap its cache of pages takes. It reads nothing. */
uint64_t index_cache_bytes(const struct index *index);

bool index_get(struct index *index, struct span key, struct span *value);
void index_put(struct index *index, struct span key, struct span value);
void index_delete(struct index *index, struct span key);
/* Does a few microseconds of the work that updates have put off. Returns whether more is left. */
bool index_tidy(struct index *index);

/* A walk over the keys with a prefix. It goes on from its last key, so updates do not upset it. */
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
