/*
 * Files and directories, for the body of a running job. Paths start from the job's root, and ""
 * is the root itself. No descriptor outlives a job, so an idle backend can be unmounted.
 */
#pragma once

#include "backend/backend.h"

int file_open(struct job *job, const char *path, enum disk_mode mode);
/* Returns `error` if that is one, else how closing went. */
int file_close(struct job *job, int file, int error);

/* Returns the bytes read, fewer than asked only at the end of the file. */
ssize_t file_read(struct job *job, int file, void *data, size_t size, uint64_t offset);
/*
 * The same, but a 4 KiB block that cannot be read comes back as junk for a checksum to catch, and
 * sets *unreadable. One bad sector then costs no more than itself.
 */
ssize_t file_salvage(struct job *job, int file, void *data, size_t size, uint64_t offset,
                     bool *unreadable);
int file_write(struct job *job, int file, struct span bytes, uint64_t offset);
/* Writes bytes that no filesystem can compress away. */
int file_write_noise(struct job *job, int file, size_t size, uint64_t offset);
int file_resize(struct job *job, int file, uint64_t size);
/* See struct disk. */
int file_push(struct job *job, int file);
int file_sync(struct job *job, int file);

/* Reads a whole file of at most `limit` bytes; -EFBIG for a larger one. */
int file_load(struct job *job, const char *path, size_t limit, struct buffer *contents);

int file_write_parts(struct job *job, int file, uint64_t offset, const struct span *parts,
                     size_t count);
/* Writes the parts one after another from `offset`, and syncs them. */
int file_store(struct job *job, const char *path, enum disk_mode mode, uint64_t offset,
               const struct span *parts, size_t count);

/* -ESTALE unless the file is there, as its server sees it. Takes NULL. */
int file_check_witness(struct job *job, const char *witness);
int file_size(struct job *job, const char *path, uint64_t *size);
/* See struct disk. What is not there has a mark of zeros. */
int file_mark(struct job *job, const char *path, struct disk_mark *mark);
int file_rename(struct job *job, const char *from, const char *to);
/* What is already gone counts as removed. */
int file_remove(struct job *job, const char *path);

/* Makes the directory if need be, and its name durable either way. */
int directory_make(struct job *job, const char *path);
/* Makes the name `path` durable, by syncing the directory that holds it. */
int directory_sync_name(struct job *job, const char *path);
int directory_list(struct job *job, const char *path, disk_listing *listing);
/* See struct disk. A directory that is not there needs none. */
int directory_refresh(struct job *job, const char *path);
int directory_space(struct job *job, struct disk_space *space);
/* -ENODEV unless this mount holds the root, or would. */
int directory_expect_mount(struct job *job, const char *mount);
