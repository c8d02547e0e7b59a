/* The inside of a filesystem, for this folder and for upkeep. See meta.h for locking. */
#pragma once

#include "fs/fs.h"
#include "fs/holds.h"
#include "store/store.h"

enum atime_rule {
    ATIME_RELATIVE, /* If it is older than the last change, or than a day. */
    ATIME_NEVER,
    ATIME_STRICT,
};

/* See clearing.h. */
struct clearing {
    uint64_t from, to;
    bool is_taken; /* A thread is at work on it. */
};

/* See lookahead.h. */
struct lookahead {
    unsigned streams; /* Readers that are being read ahead for. */
    uint64_t debt;    /* Bytes of guesses that are not paid for yet. */
    /* The last run of reads that lay side by side in a segment. */
    struct neighbours {
        uint64_t segment, inode, files, run;
        uint32_t next, ahead_until;
        bool at_end;
    } neighbours;
};

/* See snapshots.h. */
struct snapshots {
    ARRAY(struct snapshot) table; /* By id. */
    size_t deleted;
    /* Of the last that is not deleted; 0 if there is none. */
    uint32_t newest;
    uint64_t next_inode;
    struct timespec changed_at;
    bool ignores_hiding;
    bool is_mending; /* Changes are not saved, so they mend the snapshots that share the damage. */
};

struct fs {
    struct meta *meta;
    struct store *store;
    enum atime_rule atime_rule;
    bool read_only;
    uint64_t inodes;
    struct lookahead lookahead;

    struct snapshots snapshots;

    struct holds holds;
    ARRAY(uint64_t) unlinked; /* Without a name: found so at the mount, or waiting for room. */
    struct map clearings;     /* By inode. */
    unsigned held_unlinked, reaping;
    int64_t unlinked_at, reaped_at;
    pthread_cond_t reaped;
};

/* On a recovered index. Next comes one of the functions of derive.h, and then fs_settle. */
struct fs *fs_open(struct store *store);
/*
 * Finds what an earlier mount left to be freed, and counts the segments' live bytes. Those that are
 * not counted by the deadline are left to the reclaimer.
 */
void fs_settle(struct fs *fs, int64_t deadline);
/* Makes the root directory of a new pool. */
void fs_format(struct meta *meta, uid_t owner, gid_t group);
/*
 * Frees the inodes that an earlier mount left without a name, or at the end this one's too; and the
 * extents that were left void. Waits.
 */
void fs_reap_unlinked(struct fs *fs, bool held_too);
void fs_free(struct fs *fs);

void fs_lock(struct fs *fs);
/* Unlocks, and returns `result`, or -EIO if the index has failed. */
int64_t fs_unlock(struct fs *fs, int64_t result);

enum change_kind {
    CHANGE_FREEING, /* Goes ahead even while commits are stuck for want of space. */
    CHANGE_IN_PLACE,
    CHANGE_MAPPING, /* Adds records. Refused if the journal is full. */
    CHANGE_GROWING, /* Refused if there is no room for data, too. */
};

/*
 * Comes first in every change to an inode, before anything is looked up, because it waits. Its
 * records may take `more` bytes than a new file's.
 */
int fs_admit_change(struct fs *fs, uint64_t inode, enum change_kind kind, uint64_t more);

bool caller_may_keep_setgid(const struct caller *caller, gid_t group);
/* After -ENOSPC: waits for files that were just deleted to be let go. Returns whether any was. */
bool fs_await_deletes(struct fs *fs);
