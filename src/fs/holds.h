/* The inodes that the kernel knows by number, and so must be kept. They may be millions. */
#pragma once

#include "base/map.h"

#define HOLDS_BUCKETS                                                                              \
    4096 /* One tree of them all would cost a lookup more than the index does.                     \
          */

/* Where a name of an inode was last seen, which spares a search for its path. Zeros if nowhere. */
struct name_hint {
    uint64_t directory, cookie;
};

struct held {
    uint64_t count;
    struct name_hint hint;
};

/* All zeros is none. */
struct holds {
    struct map buckets[HOLDS_BUCKETS];
};

/* NULL if it is not held. */
struct held *holds_find(const struct holds *holds, uint64_t number);
/* One more. A hint of zeros leaves the last. */
void holds_add(struct holds *holds, uint64_t number, struct name_hint hint);
/* Returns whether those were its last. */
bool holds_drop(struct holds *holds, uint64_t number, uint64_t count);
/* In no order. They must not change meanwhile. */
void holds_each(const struct holds *holds, void (*visit)(uint64_t number, void *context),
                void *context);
void holds_clear(struct holds *holds);
