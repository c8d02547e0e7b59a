/*
 * A whole pool, from backends to filesystem, with the upkeep that runs on it. The daemon and the
 * offline commands use it alike. The functions here take the lock themselves; the other headers of
 * this folder follow meta.h unless they say otherwise.
 */
#pragma once

#include "fs/state.h"
#include "meta/session.h"

#define REPAIRERS 2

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
    int64_t tick; /* 0 for a second. */
    enum pool_access access;
    struct permissions permissions;
    const char *only; /* These two as in struct recovery. */
    bool past_gap;
    bool despite_divergence; /* For reading only: the newest history. */
    bool spares_none;        /* As in struct meta. */

    /* Optional. Called with the lock held: must not wait. */
    void (*on_event)(const struct event *event, const struct settings *settings, void *context);
    void *context;
};

struct traffic {
    uint64_t rebuilt_bytes, read_bytes, transferred_bytes;
};

/* What was last announced. A pool is taken to start healthy, so a bad start is announced too. */
struct announced {
    int state; /* An enum pool_state. */
    bool has_loss, low_space;
    struct map backends; /* By name: its state. */
};

/* A pass of widen.c over the segments below `below`, which is 0 between passes. */
struct widening {
    uint64_t below, cursor, gain_at_start, sealed_at_start, bytes_left, done_bytes;
    uint64_t partner;    /* Where the last search for one ended. */
    uint64_t lonely[61]; /* Sets of members for whose segments there was none. */
    bool for_writer;
    int64_t started_at;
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
    bool stopping;
    bool keeping, compacting, scrubbing, taking_inventory;
    unsigned eager; /* Commands that want everything rebuilt now. */
    unsigned
        patient; /* Those of them for which backends that are away get their `rebuild_after`. */
    int64_t paced_until, checkpoint_retry_at;

    struct {
        bool active, retry_losses, failed;
        int margin;      /* This sweep takes segments no safer than this. */
        uint64_t cursor; /* The last segment looked at. */
        uint64_t generation, loss_generation;
        unsigned in_flight, resting;
        struct map under_way; /* By segment. */
        int64_t not_before, back_off, started_at;
        uint64_t rebuilt_at_start;
        struct traffic traffic; /* Since the pool was opened. */
    } repair;

    struct {
        int64_t started_at;
        uint64_t checked_bytes; /* Since then. */
        unsigned commands;
    } scrub;

    struct {
        uint64_t cursor, done_bytes;
        int64_t started_at, retry_at;
        int error;
    } reshape;

    struct {
        uint64_t cursor, done_bytes;
        int64_t started_at, not_before;
    } balance;
    struct widening widen;
    int64_t narrow_at;
    uint64_t compactions;
};

int pool_open(const struct settings *settings, const struct pool_options *options,
              struct pool **pool, struct why *why);

/* Starts the background threads: the monitor, and in a writable pool all the upkeep. */
void pool_start_upkeep(struct pool *pool);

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

/* With the lock: waits for news, until the deadline. Returns false once the pool is stopping. */
bool pool_nap(struct pool *pool, int64_t deadline);
/* With the lock: sets one of the activity flags once it is clear, which waits; and clears it. */
void pool_begin(struct pool *pool, bool *activity);
void pool_end(struct pool *pool, bool *activity);
/* With the lock: whether programs have read or written within `interval`. */
bool pool_is_busy(const struct pool *pool, int64_t interval);
/* With the lock, after upkeep moved `bytes`: rests as the rate limit and foreground I/O ask. */
void pool_pace(struct pool *pool, uint64_t bytes, int64_t started_at);
/* With the lock: logs an event, and passes it on. */
void pool_announce(struct pool *pool, struct event event, const char *format, ...) PRINTF_LIKE(3);
