/* The records that may differ between two snapshots, which are those saved in between. */
#pragma once

#include "fs/saved.h"

struct change_walk {
    uint32_t older, at;
    enum key_kind kind;
    struct scan scan;
    struct key key; /* The last that was found, as the live tree has it. */
    struct name_hint hint;
};

/* Over one kind, for the inodes that `older` has. A `newer` of 0 is the live tree. */
struct change_walk change_walk(uint32_t older, uint32_t newer, enum key_kind kind);
/*
 * Each comes once; or twice, if a snapshot is deleted meanwhile. The walk ends early if `older` is.
 * Waits.
 */
bool change_next(struct fs *fs, struct change_walk *walk);

/* Whether that record differs between the two. */
bool change_is_real(struct fs *fs, uint32_t older, uint32_t newer, const struct key *key);
