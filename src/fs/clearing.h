/*
 * Cutting very many extents out of a file without holding up everything else.
 *
 * One record makes the extents in the range void, and is committed with the truncation or the hole.
 * They are then deleted in batches, and the record last. Until then reads pass over them, and
 * changes to the file's bytes wait. After a crash, the next writer finishes the work.
 */
#pragma once

#include "fs/inode.h"

#define CLEARING_RECORD_SIZE 16

/* Takes up the records in the index, in place of any that it had. */
void clearings_load(struct fs *fs);

/* As extent_punch. Once the inode is saved, call clearing_finish. It must have no other. */
void clearing_begin(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to);

/* As fs_admit_change, for a change to that file's bytes. Afterwards it has none under way. */
int clearing_admit_change(struct fs *fs, uint64_t inode, enum change_kind kind, uint64_t more);

bool clearing_is_under_way(const struct fs *fs, uint64_t inode);
/* Returns 0 once the inode has none, or -ENOSPC if it must wait for room. Waits if it has one. */
int clearing_finish(struct fs *fs, uint64_t inode);
void clearings_finish(struct fs *fs);
