/* What the parts of the store share. See meta.h for locking. */
#pragma once

#include "meta/meta.h"
#include "store/records/segment.h"

#define SEALERS 3 /* While the disks sync two segments, the next is coded. */
#define STREAMS 2
#define MOST_UNSEALED 4

enum journal_use {
    JOURNAL_FOR_GROWTH,
    JOURNAL_FOR_CHANGES,
    JOURNAL_FOR_FREEING,
    JOURNAL_USES
};

struct redirection;

struct store {
    struct meta *meta;
    ARRAY(struct code *) codes; /* By number, less one. */
    struct map arrangements;    /* See space/placement.c. */
    struct map layouts;         /* See layout.h. */
    uint64_t segments, sealed_bytes, dead_bytes;
    uint64_t saved_by_compression; /* The others are in packed bytes: see segment.h. */
    uint64_t held_bytes;           /* Of sealed segments: those that only snapshots refer to. */
    uint64_t copied_bytes;         /* Those that upkeep has moved, and are yet to count as dead. */

    TAILQ_HEAD(, unsealed) unsealed;
    bool joining;       /* A member is, which must be committed even if no segment can be stored. */
    bool holds_writers; /* A commit does, while segments are put in order for it. */
    unsigned unsealed_count, waiting_writers, waiting_syncs;
    uint64_t unsealed_bytes, arranged_segments;
    struct unsealed *slots[1 + STREAMS]; /* The shared segment, then the streams'. */

    TAILQ_HEAD(, pin) pins;
    ARRAY(struct doomed) doomed;
    bool reclaim_wanted, reclaiming;
    uint64_t count_from; /* The segment at which counting in slices goes on. */

    /* Derived from the roster and the backends' free space, and kept for a moment. */
    struct {
        uint64_t generation;
        int64_t until;
        uint64_t changed_bytes; /* As meta's were. */
        uint64_t room;          /* Bytes of data that can be accepted as things are. */
        uint64_t eventual_room; /* Once small segments are merged, and narrow ones coded again. */
        uint64_t widening_gain; /* The part of that which the second would give. */
        uint64_t journal_room[JOURNAL_USES]; /* On a quorum. */
        bool lacks_files;                    /* Inodes would run out before bytes do. */
        uint32_t capacity;                   /* Of a new segment. */
        uint64_t parity;                     /* Bytes, for a segment of that size. */
        uint64_t shard_limit;                /* The largest that the code makes. */
        uint64_t unsealed_limit;             /* Writers wait from here on. */
        int margin; /* That it would have; -1 if too few members are current. */
    } outlook;

    struct readahead *readahead;
    struct unpackers *unpackers;
    uint64_t missing_files; /* A follower's running count of shards that were not found. */
    int64_t last_used_at;   /* By a program, as against upkeep. */
    int64_t last_paced_at;  /* When upkeep last ended a step. */
    unsigned busy_sealers;
    unsigned packing;                 /* Segments between their compression and their record. */
    uint64_t compression_counts_from; /* The change that recorded the feature. */
    unsigned sealing;                 /* Segments whose shards are being written. */

    bool refused;       /* The last change that needed room found none. */
    uint64_t helped_at; /* What sealed_bytes was when a writer last helped to widen. */
    /* Called when a write finds no room, or the journal has none. Returns whether it freed any.
     * Waits. */
    bool (*relieve)(void *context, bool for_journal);
    void *relieve_context;
    /* Makes files name the new places of their bytes. It may reorder the items, and does not wait.
     */
    void (*redirect)(void *context, struct redirection *items, size_t count);
    void *redirect_context;

    pthread_cond_t progress; /* A seal or a reclaim ended. */
    pthread_cond_t seal_work, reclaim_work;
    pthread_t threads[SEALERS + 2];
    bool running, stopping;
    /* Keep the disks from being unmounted while changes wait for a commit: see write/commit.c. */
    bool anchors_disks;
};

/* 0 if changes can be accepted now; otherwise -EROFS, or -EIO while backends are away. */
int store_writable(struct store *store);
