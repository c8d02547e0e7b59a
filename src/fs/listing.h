/* Walking a directory's entries by rising cookie, in the live tree or in a snapshot. */
#pragma once

#include "fs/entry.h"

struct listing_walk {
    uint64_t directory, end;
    struct entry entry; /* These two are the last that was found. */
    char name[FS_NAME_LIMIT + 1];

    /* A snapshot's names are among the live ones and the saved ones. */
    struct listing_source {
        struct scan scan;
        bool is_read, has_ended;
        char name[FS_NAME_LIMIT + 1];
    } live, saved;
};

/* Starts after that cookie. */
struct listing_walk listing_walk(const struct inode *directory, uint64_t cookie);
/* Waits, in a snapshot. If that is deleted meanwhile, the walk ends early. */
bool listing_next(struct fs *fs, struct listing_walk *walk);
