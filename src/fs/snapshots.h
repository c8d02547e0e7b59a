/*
 * The table of snapshots, and the directory that shows it. saved.h and layers.h have their
 * contents.
 *
 * A snapshot's inodes have the live tree's numbers, with its id in the high bits.
 */
#pragma once

#include "fs/inode.h"

#define INODE_LIMIT (UINT64_C(1) << INODE_BITS)
#define SNAPSHOT_ID_LIMIT (UINT32_C(1) << (64 - INODE_BITS))

static inline uint64_t number_in(uint32_t snapshot, uint64_t inode)
{
    return (uint64_t)snapshot << INODE_BITS | inode;
}

/* 0 for the live tree. */
static inline uint32_t snapshot_of(uint64_t number)
{
    return (uint32_t)(number >> INODE_BITS);
}

static inline uint64_t live_number(uint64_t number)
{
    return number % INODE_LIMIT;
}

struct snapshot {
    uint32_t id; /* They rise, and are never used again. */
    bool is_scheduled;
    bool is_deleted; /* It has no name, and what it saved is being dropped or handed on. */
    uint32_t generation;
    struct timespec time;
    uint64_t next_inode; /* It has none from this one on. */
    char *name;
};

/* The caller frees the name, unless this fails. */
bool snapshot_decode(const struct key *key, struct span value, struct snapshot *snapshot);

void snapshots_load(struct fs *fs);
void snapshots_free(struct fs *fs);

/* Adds or changes a record, and takes over the name. Pointers into the table end with these two. */
void snapshots_save(struct fs *fs, struct snapshot snapshot);
void snapshots_remove(struct fs *fs, uint32_t id);

/* The place in the table of the first whose id is at least that. */
size_t snapshots_place(const struct fs *fs, uint32_t id);
/* These give NULL for one that is deleted. */
const struct snapshot *snapshot_by_id(const struct fs *fs, uint32_t id);
const struct snapshot *snapshot_by_name(const struct fs *fs, const char *name);
/* The last before that id, or NULL. */
const struct snapshot *snapshot_before(const struct fs *fs, uint32_t id);

/* Whether a change to this live inode must first be saved. */
bool snapshots_may_hold(const struct fs *fs, uint64_t inode);

/* What the directory is called in the root, or would be if it were not hidden. */
const char *snapshots_directory_name(const struct fs *fs);
/* Not before it is of use, so that programs can still take its name in a pool with no snapshots. */
bool snapshots_are_shown(struct fs *fs);
int snapshots_get_directory(struct fs *fs, struct inode *directory);
