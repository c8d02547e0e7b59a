/* A mount that goes on with a newer reading of its pool, after backends came or another host wrote.
 */
#pragma once

#include "base/alloc.h"
#include "fs/fs.h"

/* What the kernel may have cached, and is no longer so. */
struct stale {
    uint64_t inode;
    char *name; /* In that directory; or NULL, for the inode's own attributes and pages. */
};

typedef ARRAY(struct stale) stale_list;

/*
 * Moves the holds and the mount's rules from `old`, which took no changes, to `fresh`. No request
 * may be under way. -ESTALE means that an inode in use is another file in `fresh`; nothing is moved
 * then. Takes both locks itself.
 */
int fs_reload(struct fs *fresh, struct fs *old, stale_list *stale);
void stale_list_free(stale_list *stale);
