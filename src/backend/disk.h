/*
 * The one boundary that all backend I/O crosses. The product has directories behind it; tests put
 * a disk there that fails, hangs and loses power.
 *
 * Each call may block for ever, so on a backend only its workers make them. Each returns a negative
 * errno on failure.
 */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "base/alloc.h"

enum disk_mode {
    DISK_READ,
    DISK_READ_LATEST, /* Of a file that another host may have changed: no cached size or bytes. */
    DISK_WRITE,       /* A file that exists. */
    DISK_CREATE,      /* An empty file, private to its owner. */
    /*
     * To read and write, made if need be. -EPERM if another user could have written it or can read
     * it, and -EBUSY while it is open so elsewhere.
     */
    DISK_OWN,
};

struct disk_entry {
    char *name;
    bool is_directory;
};

typedef ARRAY(struct disk_entry) disk_listing;

struct disk_space {
    uint64_t device; /* Equal for directories that draw on the same space. */
    bool may_share;  /* Others may draw on it too: subvolumes, and mounts of one server. */
    bool is_remote;  /* It may answer from a cache that knows nothing of other hosts' changes. */
    uint64_t total, available;
    uint64_t total_files, available_files; /* Inodes. A total of 0 is no limit. */
};

/* Differs once a file's bytes, or a directory's names, have been changed. */
struct disk_mark {
    uint64_t device, inode, change;
};

struct disk {
    /*
     * Optional. Stands in a path for the slash after a backend's directory. No call that changes
     * anything follows a symbolic link beyond it, since a server could aim one at the other
     * backends.
     */
    const char *boundary;

    int (*open)(struct disk *disk, const char *path, enum disk_mode mode);
    int (*close)(struct disk *disk, int file);
    /* These two may do less than was asked. */
    ssize_t (*read)(struct disk *disk, int file, void *data, size_t size, uint64_t offset);
    ssize_t (*write)(struct disk *disk, int file, const void *data, size_t size, uint64_t offset);
    /*
     * Optional. Sends what was written to the device, without making it durable. Files that are all
     * pushed before any is synced share one commit of their filesystem.
     */
    int (*push)(struct disk *disk, int file);
    int (*sync)(struct disk *disk, int file);
    /* Shrinks, or grows with space that is really allocated; -EOPNOTSUPP if it cannot grow so. */
    int (*resize)(struct disk *disk, int file, uint64_t size);

    int (*size)(struct disk *disk, const char *path, uint64_t *size);
    /*
     * Reads nothing but the inode. Fails on a filesystem that has shut down, and wherever the next
     * change might leave the mark the same.
     */
    int (*mark)(struct disk *disk, const char *path, struct disk_mark *mark);
    int (*rename)(struct disk *disk, const char *from, const char *to);
    int (*remove)(struct disk *disk, const char *path); /* A file or an empty directory. */
    int (*make_directory)(struct disk *disk, const char *path);
    int (*sync_directory)(struct disk *disk, const char *path);
    int (*list)(struct disk *disk, const char *path, disk_listing *listing);

    int (*space)(struct disk *disk, const char *path, struct disk_space *space);
    /* The mount point that holds `path`, or would hold it if it were made. */
    int (*mount_of)(struct disk *disk, const char *path, char mount[PATH_MAX]);
    /*
     * Makes the next listing of a directory show what other hosts have done. On a network
     * filesystem that sets the directory's times; on others it does nothing.
     */
    int (*refresh)(struct disk *disk, const char *path);
    /* Makes `space` count what was just written and deleted, as btrfs does only at its commits. */
    int (*settle)(struct disk *disk, const char *path);
};

void disk_listing_free(disk_listing *listing);

/* The machine's own filesystems. */
struct disk *disk_system(void);
