/*
 * Segments that are still in memory. A file that streams gets one of its own, so that it lies in
 * order and dies whole; small writes share one. There are few, and a writer that outruns the
 * disks waits for one to be sealed.
 */
#pragma once

#include "store/records/references.h"
#include "store/write/encrypt.h"

#define APPEND_LIMIT MIB

struct unsealed {
    struct pin pin;     /* Has its id. */
    struct blob *bytes; /* While it is being sealed, only for unsealed_read. */
    struct encryption encryption;
    uint32_t length, capacity;
    uint32_t journalled; /* So many of its bytes are in loose records. */
    uint64_t owner;      /* The inode that streams into it, or 0. */
    int64_t written_at;
    uint64_t last_inode, last_end; /* Of the last append. */
    unsigned jumps;                /* Appends within a file that did not follow the last. */
    bool is_jumbled;               /* Closed, and to be put in order first: see arrange.h. */

    enum {
        UNSEALED_OPEN,
        UNSEALED_CLOSED,
        UNSEALED_SEALING
    } state;
    bool awaited; /* By the frozen commit. */
    int error;    /* Of the last attempt to seal it. */
    int64_t retry_at;
    TAILQ_ENTRY(unsealed) link;
};

struct append {
    uint64_t inode, file_offset;
    bool streaming;
    struct span bytes; /* At most APPEND_LIMIT. */
};

/* Where some appended bytes went. */
struct placed {
    uint64_t segment;
    uint32_t offset, length;
    bool follows; /* The segment's bytes before them were written just before them in the file. */
};

/* Whether the bytes fit in memory now. */
bool unsealed_has_room(struct store *store, const struct append *append);
/* Has a segment sealed, and returns when some seal has ended; or at once, if none can. Waits. */
int unsealed_await_room(struct store *store);
/* Takes the first of the bytes, or all. Call again for the rest. */
struct placed unsealed_append(struct store *store, struct append *append);
/* The inode no longer streams. */
void unsealed_disown(struct store *store, uint64_t inode);

struct unsealed *unsealed_find(const struct store *store, uint64_t segment);
void unsealed_read(struct unsealed *unsealed, uint32_t offset, uint32_t length, uint8_t *out);

/* An empty one, in no slot. */
struct unsealed *unsealed_add(struct store *store, uint64_t id, size_t capacity);
/* Hands it to the sealers. */
void unsealed_close(struct store *store, struct unsealed *unsealed);
/* After a seal that failed: makes its bytes plain again. Waits. */
void unsealed_restore(struct store *store, struct unsealed *unsealed);
/* Ends one that was sealed, or that nobody refers to. `early` is as in segment_save. */
void unsealed_retire(struct store *store, struct unsealed *unsealed, bool early);
void unsealed_free_all(struct store *store);
