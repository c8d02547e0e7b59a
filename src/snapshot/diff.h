/* The paths that differ between a snapshot and a later one, or the live tree. */
#pragma once

#include "fs/state.h"

/* One inode that is both removed and added has been renamed. */
enum difference_kind {
    DIFFERENCE_ADDED,
    DIFFERENCE_REMOVED,
    DIFFERENCE_CHANGED
};

struct difference {
    enum difference_kind kind;
    uint64_t inode; /* As the live tree numbers it. */
    mode_t type;
    const char *path; /* From the root, with a slash first. It is the newer's, unless removed. */
};

struct diff_listener {
    /* An error ends the work. It may wait. */
    int (*note)(struct diff_listener *listener, const struct difference *difference);
};

/*
 * A file has changed if its bytes, mode, owner, mtime or attributes have; a directory not for its
 * names or its mtime. They come in no order, and perhaps twice. A `newer` of 0 is the live tree.
 * -ESTALE if either is deleted meanwhile. Waits.
 */
int diff_snapshots(struct fs *fs, uint32_t older, uint32_t newer, struct diff_listener *listener);
