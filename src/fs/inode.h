/* Inode records, and how long an inode lives. */
#pragma once

#include "fs/state.h"

#define FIRST_COOKIE 3 /* After "." and "..". */

struct inode {
    uint64_t number;
    uint32_t generation;
    uint32_t mode, uid, gid, links;
    uint64_t size;
    uint64_t stored; /* Bytes in its extents. */
    struct timespec atime, mtime, ctime;
    uint64_t parent, next_cookie; /* Of a directory. */
    dev_t device;
};

void put_time(struct buffer *value, struct timespec time);
struct timespec take_time(struct reader *reader);

bool inode_type_is_known(mode_t mode);
bool inode_decode(uint64_t number, struct span value, struct inode *inode);
struct buffer inode_encode(const struct inode *inode);
/* -ESTALE if there is none, or -EIO if its record makes no sense. */
int inode_get(struct fs *fs, uint64_t number, struct inode *inode);
/* The same, but -EISDIR or -EINVAL unless it is a regular file. */
int inode_get_file(struct fs *fs, uint64_t number, struct inode *inode);
void inode_save(struct fs *fs, const struct inode *inode);

/* A new number, with the links that a new name gives it, and the present time. */
struct inode inode_new(struct fs *fs, mode_t mode);

void inode_stamp_changed(struct inode *inode);  /* ctime */
void inode_stamp_modified(struct inode *inode); /* mtime too */
/* Sets the atime, if the mount's rule says so. That alone causes no commit, and wakes no disk. */
void inode_note_access(struct fs *fs, struct inode *inode);

struct fs_entry inode_describe(const struct inode *inode);
/* Only an inode that is held has one. */
struct name_hint inode_name_hint(struct fs *fs, uint64_t number);
void inode_set_name_hint(struct fs *fs, uint64_t number, struct name_hint hint);

/*
 * Deletes the extents of a range that nobody can reach, over several commits. Returns false if it
 * has to wait for room. With a `to` of UINT64_MAX, the caller must then delete the inode. Waits.
 */
bool inode_drop_extents(struct fs *fs, uint64_t number, uint64_t from, uint64_t to);

/* Comes last in a change that took a name from it: frees it if that was all it had. Waits. */
void inode_drop_link(struct fs *fs, struct inode *inode);
/* Waits. */
void inode_reap_if_unlinked(struct fs *fs, uint64_t number);
