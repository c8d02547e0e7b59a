/*
 * Files' bytes, as snapshots have them.
 *
 * A range's first change after the newest snapshot saves what was there, extents and holes, in that
 * snapshot's *layer* of the file: a map of extents like a live file's, under the inode's number in
 * the snapshot. The saved inode marks the layer, and has its `limit`. Where a layer has nothing,
 * the next shows through, and last the live file; but from the limit on, there is a hole.
 *
 * So appending saves nothing, and upkeep can split, join and move extents in any map by itself.
 */
#pragma once

#include "fs/extent.h"

/* Comes before a change to a live file. A `part` is the extent that is cut, or the hole filled. */
void layers_save(struct fs *fs, uint64_t inode, struct extent part);

/* Bytes of a file in a snapshot that all come from one place. */
struct stretch {
    uint64_t end;
    uint32_t layer; /* 0 for the live file. */
    bool has_data;
    struct extent extent; /* If so. It starts and ends with the stretch. */
};

/* The one that starts at `from`, up to `to` at most. The inode is a snapshot's. */
struct stretch layers_look(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to);
/* The same without the live file, and with one layer alone. `layer` is 0 where those show through.
 */
struct stretch layers_look_saved(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to);
struct stretch layer_look(struct fs *fs, uint64_t inode, uint64_t limit, uint64_t from,
                          uint64_t to);
