/*
 * POSIX files and directories on a store, usable without a mount.
 *
 * The functions in this header take the pool's lock themselves, and may be called from any thread.
 * Each is atomic, also across a crash, and returns 0 (or a count) or a negative errno. They do not
 * check permissions: the kernel does.
 */
#pragma once

#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/types.h>

#include "base/blob.h"
#include "base/bytes.h"

#define ROOT_INODE 1
#define SNAPSHOTS_INODE                                                                            \
    (UINT64_C(1) << 42) /* Their directory. All from this one on are read-only. */
#define FS_NAME_LIMIT 255
#define FS_TARGET_LIMIT 4095
#define FS_LINK_LIMIT 65000
#define FS_SIZE_LIMIT (UINT64_C(1) << 62)
#define FS_XATTR_VALUE_LIMIT 65536
#define FS_XATTR_TOTAL_LIMIT 131072 /* Names and values of one inode. */
#define FS_XATTR_NAMES_LIMIT 65536

struct fs;

struct caller {
    uid_t uid;
    gid_t gid;
    mode_t umask;
    bool (*in_group)(const struct caller *caller, gid_t group); /* Optional: its other groups. */
    void *context;
};

/*
 * Getting one of these holds the inode, which then outlives its last name until fs_forget.
 * Inode numbers are never reused, except those that a crash lost; the generation tells them apart.
 */
struct fs_entry {
    struct stat attributes;
    uint64_t generation;
};

/* Also answers "." and "..". */
int fs_lookup(struct fs *fs, uint64_t directory, const char *name, struct fs_entry *entry);
void fs_forget(struct fs *fs, uint64_t inode, uint64_t holds);
/* Whether a name may come or go with no call here, as a snapshot's does. */
bool fs_name_is_volatile(struct fs *fs, uint64_t directory, const char *name);

struct fs_new {
    mode_t mode; /* With the file type, and before the umask. */
    dev_t device;
    const char *target; /* Of a symbolic link. */
};

int fs_make(struct fs *fs, const struct caller *caller, uint64_t directory, const char *name,
            const struct fs_new *what, struct fs_entry *entry);
int fs_link(struct fs *fs, uint64_t inode, uint64_t directory, const char *name,
            struct fs_entry *entry);
int fs_unlink(struct fs *fs, uint64_t directory, const char *name);
int fs_rmdir(struct fs *fs, uint64_t directory, const char *name);
/* Takes the flags of renameat2(2). A whiteout belongs to the caller. */
int fs_rename(struct fs *fs, const struct caller *caller, uint64_t from_directory,
              const char *from_name, uint64_t to_directory, const char *to_name, unsigned flags);
int fs_readlink(struct fs *fs, uint64_t inode, char target[FS_TARGET_LIMIT + 1]);

struct fs_listing {
    /* Returns false if it has no room for this entry. Must not call back. */
    bool (*add)(struct fs_listing *listing, const char *name, const struct fs_entry *entry,
                uint64_t cookie);
    /* Fill in and hold each entry. One with no links, such as ".", has only its number and type. */
    bool with_attributes;
};

/* Lists what follows a cookie, or 0. A cookie stays good for ever, whatever else changes. */
int fs_readdir(struct fs *fs, uint64_t directory, uint64_t cookie, struct fs_listing *listing);

enum fs_attribute {
    FS_SET_MODE = 1,
    FS_SET_UID = 2,
    FS_SET_GID = 4,
    FS_SET_SIZE = 8,
    FS_SET_ATIME = 16, /* These two take UTIME_NOW. */
    FS_SET_MTIME = 32,
};

int fs_getattr(struct fs *fs, uint64_t inode, struct stat *attributes);
/* Takes the chosen fields from `attributes`, then fills it in. */
int fs_setattr(struct fs *fs, uint64_t inode, unsigned chosen, struct stat *attributes);

/* Of the set-user-id bit, and the set-group-id bit of a file that its group may execute. */
enum set_id_loss {
    SET_IDS_KEPT,
    SET_IDS_LOST,
    SET_IDS_LOST_IF_OWNER, /* If the caller is that, or root. */
};

/*
 * Before a caller changes a file's bytes or owner: clears those, and in any case the set-group-id
 * bit if the caller is outside the file's group. Returns 1 if the mode changed.
 */
int fs_drop_set_ids(struct fs *fs, const struct caller *caller, uint64_t inode,
                    enum set_id_loss loss);

/* With a size of 0, these two return the size needed. */
ssize_t fs_getxattr(struct fs *fs, uint64_t inode, const char *name, void *value, size_t size);
ssize_t fs_listxattr(struct fs *fs, const struct caller *caller, uint64_t inode, char *names,
                     size_t size);
int fs_setxattr(struct fs *fs, const struct caller *caller, uint64_t inode, const char *name,
                struct span value, int flags);
int fs_removexattr(struct fs *fs, uint64_t inode, const char *name);

/* What one open file has been reading, for read-ahead. Starts as all zeros. */
struct fs_reader {
    uint64_t generation; /* Of the inode, or 0 for any. */
    uint64_t next, run, ahead_until, unpacked_until, jumps;
    bool streaming;
    bool was_slow; /* Its last read took as long as a seek. */
};

/*
 * For a file that can go, or whose number can pass to another, unknown to the kernel. Gives -ESTALE
 * if it has gone, and so will the reader's reads.
 */
int fs_open_file(struct fs *fs, uint64_t inode, struct fs_reader *reader);
/* Short only at the end of the file. `reader` may be NULL. */
ssize_t fs_read(struct fs *fs, uint64_t inode, struct fs_reader *reader, uint64_t offset,
                size_t size, uint8_t *out);

#define FS_MOST_LOANS 3

struct fs_loans {
    struct loan parts[FS_MOST_LOANS];
    size_t count, size;
};

/*
 * As fs_read, but spares a copy: the result starts with the loans, which stand for as many bytes
 * at the front of `out`. There are none after an error.
 */
ssize_t fs_borrow(struct fs *fs, uint64_t inode, struct fs_reader *reader, uint64_t offset,
                  size_t size, uint8_t *out, struct fs_loans *loans);
void fs_return_loans(struct fs_loans *loans);

/* Atomic for each MiB. */
ssize_t fs_write(struct fs *fs, uint64_t inode, uint64_t offset, struct span bytes);
/* An open file was closed. */
void fs_release(struct fs *fs, uint64_t inode, struct fs_reader *reader);

/* Plain allocation extends the size and checks that the bytes would fit now; it reserves nothing.
 */
int fs_fallocate(struct fs *fs, uint64_t inode, int mode, uint64_t offset, uint64_t length);
/* Shares extents. May do less than was asked. */
ssize_t fs_copy_range(struct fs *fs, uint64_t from, uint64_t from_offset, uint64_t to,
                      uint64_t to_offset, uint64_t length);
/* SEEK_DATA or SEEK_HOLE. */
int64_t fs_seek(struct fs *fs, uint64_t inode, uint64_t offset, int whence);

/* For a thread with time to spare: as index_tidy, unless the lock is taken. */
bool fs_tidy(struct fs *fs);

/* Makes every change so far durable, to any file. */
int fs_sync(struct fs *fs);
/* While that is set, changes fail with -EROFS, whether or not the pool could take them. */
void fs_set_read_only(struct fs *fs, bool read_only);
bool fs_is_read_only(struct fs *fs);
void fs_statfs(struct fs *fs, struct statvfs *out);
