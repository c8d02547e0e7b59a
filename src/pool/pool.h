/*
 * A whole pool, from backends to filesystem. The daemon and the offline commands use it alike. The
 * functions here take the lock themselves. Others that take a pool follow meta.h, unless they say
 * otherwise.
 */
#pragma once

#include "fs/state.h"
#include "meta/session.h"
#include "pool/work.h"

enum pool_access {
    POOL_READ,
    POOL_WRITE,
    POOL_WRITE_IF_ABLE, /* With too few backends, read-only; meta->read_only_reason says why. */
};

struct event {
    const char *kind; /* state, backend, data-loss, low-space, repair-finished, scrub-finished */
    const char *state, *backend; /* The state is the pool's unless one is given. */
    const char *message;
};

struct pool_options {
    struct disk *disk;
    struct host_identity host;
    int64_t tick;                /* 0 for a second. */
    struct keyholder *keyholder; /* See keys.h. Without one, no encrypted pool opens. */
    enum pool_access access;
    struct id follower; /* Unless zero, a reader follows the writer, and this names its index. */
    struct permissions permissions;
    const char *only; /* These two as in struct recovery. */
    bool past_gap;
    bool despite_divergence;      /* For reading only: the newest history. */
    bool spares_none;             /* As in struct meta. */
    enum index_mode index_mode;   /* `only` and `past_gap` make a kept one a scratch one. */
    bool never_refills;           /* A bad page is then an error of the index. */
    const struct digest *until;   /* As in struct recovery. */
    struct thresholds thresholds; /* Unless all zeros, in place of the usual ones. */
    struct progress progress;     /* Of opening it. */
    bool (*relieve)(void *pool, bool for_journal); /* As in struct store. */

    /* Optional. Called with the lock held: must not wait. */
    void (*on_event)(const struct event *event, const struct settings *settings, void *context);
    void *context;
};

struct pool {
    struct meta *meta;
    struct store *store;
    struct fs *fs;
    struct pool_options options;
    bool rewound, closed_cleanly; /* As it was found. */

    struct announced announced;
    ARRAY(pthread_t) threads;
    pthread_cond_t turn; /* One of the activities below ended. */
    atomic_bool stopping;
    bool keeping, compacting, scrubbing, taking_inventory;
    unsigned eager; /* Commands that want everything rebuilt now. */
    unsigned
        patient; /* Those of them for which backends that are away get their `rebuild_after`. */
    int64_t paced_until, checkpoint_retry_at;

    struct repair_state repair;
    struct scrub_state scrub;
    struct reshape_state reshape;
    struct balance_state balance;
    struct widening widen;
    struct widening_yield widen_yield;
    struct defragmenting defragment;
    struct cache_state cache;
    struct follow_state follow;
    int64_t narrow_at;
    uint64_t compactions, relocated_bytes;
};

/* With INDEX_VIEW, -EBADMSG means that the saved index is damaged. */
int pool_open(const struct settings *settings, const struct pool_options *options,
              struct pool **pool, struct why *why);

/* Makes work in progress return early, so that the pool can be closed. */
void pool_interrupt(struct pool *pool);
/* Ends the background threads. They can be started again. */
void pool_stop_upkeep(struct pool *pool);

/*
 * With no upkeep running and no change under way: makes everything durable and ends the epoch.
 * The pool can still be read. After an error it is as it was.
 */
int pool_end_writing(struct pool *pool, struct why *why);

/*
 * Makes everything durable, and frees the pool. If backends are away it keeps trying for
 * `patience`; an error means that the changes since the last commit are lost.
 */
int pool_close(struct pool *pool, int64_t patience, struct why *why);

/* Frees the pool as a crash would: nothing more is committed. */
void pool_abandon(struct pool *pool);

/* Finds the id that a config lacks, from the labels. */
int pool_identify(struct settings *settings, const struct pool_options *options, struct why *why);

/* Waits, until the deadline, for enough backends to be there for a mount that writes. */
void pool_await_backends(const struct settings *settings, const struct pool_options *options,
                         int64_t deadline);
