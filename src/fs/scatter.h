/*
 * Which files may lie in small pieces, and how often each was put in order. These are hints, kept
 * only in the index: losing them leaves a file as it is, until it is written again.
 */
#pragma once

#include "fs/inode.h"

/* Pieces that average less than this cost a hard disk more in seeks than in reading. */
#define SCATTERED_BELOW (512 * KIB)

/* The file got a new extent of that length. */
void scatter_note(struct fs *fs, const struct inode *inode, uint32_t length);
/* The first noted inode after that one, or 0. */
uint64_t scatter_next(struct fs *fs, uint64_t after);
void scatter_clear(struct fs *fs, uint64_t inode);

unsigned scatter_rewrites(struct fs *fs, uint64_t inode);
void scatter_count_rewrite(struct fs *fs, uint64_t inode);
/* The inode is gone. */
void scatter_forget(struct fs *fs, uint64_t inode);
