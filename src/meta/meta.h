/*
 * A pool's metadata: the index, the changes not yet committed, and the members that hold them.
 *
 * `lock` is the pool's one lock. It guards this struct and the layers built on it. Unless a header
 * says otherwise, every function that takes a meta, a store or an fs is called with it held. One
 * that "waits" lets go of it meanwhile; none holds it across I/O (invariant 16). So changes made
 * between two waits are atomic, and land in the same commit.
 */
#pragma once

#include "meta/record.h"
#include "meta/roster.h"

/* Who is opening a pool. */
struct host_identity {
    const char *name; /* Then, after a space, the machine's id if it has one. */
    /* Optional. Equal for two processes only if each would see the other's lock on the pool. */
    const char *lock_space;
};

/* Sizes at which work is done another way. Tests lower them, so that small pools take those ways.
 */
struct thresholds {
    uint64_t large_file;   /* Of the journal: a mount reads no more of it than it must. */
    unsigned many_extents; /* More than that are deleted a batch at a time. */
    unsigned many_changes; /* The index is saved after so many, for a mount after a crash. */
};

struct meta {
    pthread_mutex_t lock;
    pthread_cond_t news;      /* The roster changed, or upkeep has something to look at. */
    pthread_cond_t dirtied;   /* `pending` stopped being empty, or grew large. */
    pthread_cond_t turn_free; /* See journal.h. */

    struct disk *disk;
    struct settings settings; /* Its backends are the roster's sites, and not kept here. */
    int64_t tick;             /* How often backends are probed. Other intervals scale with it. */
    struct thresholds thresholds;
    char *host;
    struct id lock_space;
    struct deadlines *deadlines;
    bool follows;     /* It takes in another host's commits, and ignores any change of its own. */
    bool spares_none; /* Every backend gets `wake_timeout`, since what it lacks is called lost. */

    struct secret
        *key; /* NULL unless the pool is encrypted. It never changes, and needs no lock. */
    struct keyring keys;

    struct index *index;
    struct roster roster;

    /* Changes move from `pending` to `frozen`, which is the commit being made. */
    struct batch pending, frozen;
    struct batch unwritten; /* Made without an epoch, for this process's eyes only. */
    bool keeps_unwritten;   /* Only a refill of the index needs those. */
    bool is_frozen, is_encoding;
    struct blob *attempted; /* The frozen commit, once any backend may have seen it. */
    struct commit_header attempted_header;
    uint64_t changes, frozen_changes, durable_changes; /* Running counts. */
    uint64_t changed_bytes;                            /* And of their keys and values. */
    int64_t first_change_at, last_change_at;           /* Of `pending`. */
    uint64_t committed_records, committed_bytes;       /* Running counts of what the journal got. */
    int64_t committed_at, breathed_at;
    atomic_uint askers;     /* Programs that wait for the lock. It needs none. */
    int64_t asked_at;       /* By a program, for anything. */
    unsigned quick_commits; /* In a row. */
    bool turn_taken, closing, committer_asleep;

    struct commit_header head; /* The last commit that was acknowledged. */
    struct {
        uint64_t counter;
        struct id id;
        bool forced;
        bool below_quorum; /* Forced, and a majority has not been current since. */
    } epoch;
    struct {
        uint64_t begin, bytes;
        uint64_t next_begin; /* Of the one that is being written, or was last tried. */
        uint64_t journal_bytes, journal_files; /* Written since. */
        bool wanted;
    } checkpoint;

    bool writable; /* An epoch is open. */
    bool stopped;  /* For good: another writer took over, or histories have diverged. */
    bool diverged;
    struct code_spec recorded_code;
    bool recorded_automatic, recorded_compression;
    struct why read_only_reason;
};

#define PENDING_COMMIT_BYTES (4 * MIB) /* Commit as soon as this much is pending. */

/*
 * Needs no lock. Copies the settings, and opens their backends as sites. Takes over the index; with
 * none, it has an empty one in memory.
 */
struct meta *meta_new(struct disk *disk, const struct settings *settings, struct host_identity host,
                      struct index *index);
/* Needs no lock. Writes nothing. */
void meta_free(struct meta *meta);

/* The value is valid until the next lookup. `value` may be NULL. */
bool meta_get(struct meta *meta, struct key key, struct span *value);

/* Changes the index at once, and if the key is journalled, the next commit. */
void meta_put(struct meta *meta, struct key key, struct span value);
void meta_put_buffer(struct meta *meta, struct key key, struct buffer *value); /* Frees it. */
void meta_delete(struct meta *meta, struct key key);
/*
 * A put that does not count among `changes`, so that no commit is made for its sake until there are
 * very many. It goes with the next one that is.
 */
void meta_put_lazily(struct meta *meta, struct key key, struct span value);

/*
 * The same, but into the commit that is frozen, if that is not being encoded or written yet. No
 * pending change may have the same key. A NULL value deletes.
 */
void meta_change_early(struct meta *meta, struct key key, const struct span *value);

/* 0 for a counter that was never set. */
uint64_t meta_counter(struct meta *meta, enum counter counter);
void meta_set_counter(struct meta *meta, enum counter counter, uint64_t value);

/* The number of the commit that a change made now will be in. */
uint64_t meta_pending_number(const struct meta *meta);

/* Makes the next commit happen even if nothing else changes. */
void meta_touch(struct meta *meta);

/* As label_write, for this pool, to the end. Waits. */
int meta_write_label(struct meta *meta, struct target target, const char *mount);
/* Ends all writing, for the reason given. */
void meta_stop(struct meta *meta, const struct why *why);

/* Waits for a job, and returns its result. The second also drops it. */
int meta_await(struct meta *meta, struct job *job);
int meta_finish(struct meta *meta, struct job *job);

/* Whether making the index afresh would take long enough for a saved one to matter. */
bool meta_is_large(const struct meta *meta);

/* Lets others have the lock for a moment, in the middle of long work. Counts as a wait. */
void meta_breathe(struct meta *meta);
/* The same for work that takes seconds: programs that keep asking get up to half of the time. */
void meta_give_way(struct meta *meta);

/* Takes over a label's keyring if that is later than the one in use, and genuine. */
void meta_adopt_keyring(struct meta *meta, const struct keyring *ring);
