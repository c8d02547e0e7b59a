/*
 * Paths of inodes, in the live tree or a snapshot, without the walk over all names that
 * fs/paths.h takes. Each starts with a slash, and the caller frees it. All of these wait.
 */
#pragma once

#include "fs/inode.h"

/* All zeros but the filesystem is the empty one. */
struct naming {
    struct fs *fs;
    struct map names;  /* By inode. */
    struct map listed; /* The directories whose subdirectories are all among those. */
};

void naming_learn(struct naming *naming, uint64_t inode, uint64_t directory, const char *name);
/* Of a name in a directory. NULL if that has left the tree. */
char *naming_join(struct naming *naming, uint64_t directory, const char *name);
/* NULL if it has several, or if it is a file whose name is neither known nor where the hint says.
 */
char *naming_guess(struct naming *naming, const struct inode *inode, struct name_hint hint);
void naming_free(struct naming *naming);
