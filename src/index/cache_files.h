/*
 * The two files of a pool's saved index: its pages, and a state that has their table and says what
 * they hold. docs/format.md has the bytes. Thread-safe.
 */
#pragma once

#include "backend/disk.h"
#include "base/bytes.h"
#include "crypt/cipher.h"

/*
 * What a saved index holds: all the commits up to the one numbered `from`, and perhaps parts of
 * later ones, up to the one whose digest is `until`. Changes are idempotent, so replaying the
 * commits after `from` makes it exact.
 */
struct stamp {
    uint64_t from;
    struct digest until;
};

struct cache_files {
    struct disk *disk;
    struct id pool;
    char *pages, *state, *temporary;
    const struct secret *key; /* Optional, and not owned. */
};

struct cache_files cache_files_in(struct disk *disk, const char *directory, const struct id *pool);
void cache_files_free(struct cache_files *files);
/* What stays is stale, which does no harm. */
void cache_files_remove(const struct cache_files *files);
void cache_files_remove_state(const struct cache_files *files);
/* Those of every id that shares its first `bytes` with the pool's. */
void cache_files_remove_family(struct disk *disk, const char *directory, const struct id *pool,
                               int bytes);

/* Opens the pages as DISK_OWN, in the place of a file that is not private. */
int cache_files_open_pages(const struct cache_files *files);
/* A file in that directory that has no name. */
int cache_files_open_scratch(struct disk *disk, const char *directory);

struct saved_state {
    struct stamp stamp;
    uint64_t journalled_bytes;
    struct span table;
};

/* `state` then points into `bytes`. -ENOENT if there is none for this pool and this layout. */
int cache_files_read_state(const struct cache_files *files, struct buffer *bytes,
                           struct saved_state *state);
/* The same from its bytes. */
int cache_state_decode(struct span bytes, const struct id *pool, struct saved_state *state);
/* Replaces it in one step. */
int cache_files_write_state(const struct cache_files *files, const struct saved_state *state);
