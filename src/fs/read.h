/* Reading with an account of what could not be had, for rescue. Takes the lock itself. */
#pragma once

#include "fs/fs.h"
#include "store/read.h"

/* As fs_read, but ranges that are lost come back as zeros, and are added to `lost`. */
ssize_t fs_salvage(struct fs *fs, uint64_t inode, struct fs_reader *reader, uint64_t offset,
                   size_t size, uint8_t *out, range_list *lost);
