/* The inside of an index, for this folder. */
#pragma once

#include "index/index.h"
#include "index/tree.h"

struct index {
    enum index_mode mode;
    struct disk *disk;
    char *directory;
    struct secret *key;
    struct cache_files files; /* All zeros unless it is kept, or a view. */
    struct pages *pages;
    struct tree *tree;
    int error; /* Besides the tree's. */

    bool has_stamp, is_saved;
    struct stamp stamp;

    int (*refill)(void *context);
    void *refill_context;
    bool refilling;
    uint64_t generation, faults;
    unsigned failures; /* Of this disk, since the index was opened. */

    int trouble; /* With its directory, or with the last save. */
    uint64_t room;
    int64_t look_for_room_at;
};
