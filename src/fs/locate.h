/* Where a file's plain bytes lie on the backends. Takes the lock itself. */
#pragma once

#include "fs/fs.h"
#include "meta/settings.h"
#include "store/records.h"

enum location_kind {
    LOCATION_END,   /* The offset is past the end of the file. */
    LOCATION_PLAIN, /* In a shard file that is there. */
    LOCATION_HOLE,
    LOCATION_DECODE, /* Only the mount can give these bytes. */
};

/* Where a file's bytes lie, from `offset` for as long as that stays the same. */
struct location {
    uint64_t offset; /* Given by the caller. */
    uint64_t length;
    uint32_t kind;

    /* The rest is for plain bytes. */
    uint32_t shard_offset;
    struct id member;
    struct shard_ref shard;
    char name[MAX_NAME_LENGTH + 1];
    char path[PATH_MAX];
    /* Anyone may ask, so without `publish_shell` these are `path` and "". */
    char remote_path[PATH_MAX], shell[PATH_MAX];
};

/* Fills in the last two of those. With no `backend`, the bytes are read on this machine. */
void location_set_server(struct location *location, const struct backend_settings *backend);

/* Seals the bytes first if they are still in memory. */
int fs_locate(struct fs *fs, uint64_t inode, struct location *location);
