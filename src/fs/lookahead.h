/*
 * Guessing what will be read next: more of a file that is read in order, or the files that lie
 * after it in its segment.
 *
 * Guesses are paid for with bytes that were really read in order. So whatever the pattern, they at
 * most double what the disks read, beyond one READAHEAD_DEPTH that the pool starts with.
 */
#pragma once

#include "fs/gathering.h"

/* For a read of `range`, whose sealed parts are `now`: adds to `ahead` what is worth fetching too.
 */
void lookahead_plan(struct fs *fs, const struct inode *inode, struct fs_reader *reader,
                    struct range range, const struct gathering *now, struct gathering *ahead);

/* Whether the reader is picking its way through a large file, and slowly. */
bool lookahead_is_random(const struct fs_reader *reader, const struct inode *inode);

/* The file was closed. */
void lookahead_end(struct fs *fs, struct fs_reader *reader);
