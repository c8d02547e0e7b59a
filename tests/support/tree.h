/* Random changes of every kind to a whole tree, and pictures of trees to compare. */
#pragma once

#include "base/map.h"
#include "support/rig.h"

struct node {
    uint64_t inode; /* As the live tree numbers it. */
    uint64_t mode, links, size, blocks, mtime, ctime;
    uint64_t bytes_crc, xattrs_crc;
};

/* Nodes by path, with its NUL. The root is "/". */
struct picture {
    struct map nodes;
};

/* Of the live tree with a NULL name, or else of that snapshot. Empty if there is none. */
struct picture picture_take(struct rig *rig, const char *snapshot);
const struct node *picture_find(const struct picture *picture, const char *path);
/* The first path at which they differ, or NULL. */
const char *picture_compare(const struct picture *a, const struct picture *b);
/* Stops unless the tree is as in the picture. */
void picture_require(struct rig *rig, const char *snapshot, const struct picture *expected);
void picture_free(struct picture *picture);

/* Many of these fail, as on a name that is not there. It may copy from the snapshot, if any. */
void tree_change(struct rig *rig, struct random *random, const char *snapshot);
