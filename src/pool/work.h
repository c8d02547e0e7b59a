/*
 * How far each kind of upkeep has come. It is the pool's and not a thread's, since commands do the
 * same work with no threads, and the pool's health depends on it.
 */
#pragma once

#include "base/map.h"
#include "index/saving.h"
#include "meta/tail.h"
#include <stdbool.h>
#include <time.h>

#define REPAIRERS 2

struct traffic {
    uint64_t rebuilt_bytes, read_bytes, transferred_bytes;
};

/* What was last announced. A pool is taken to start healthy, so a bad start is announced too. */
struct announced {
    int state; /* An enum pool_state. */
    bool has_loss, low_space;
    struct map backends; /* By name: its state. */
};

struct repair_state {
    bool active, retry_losses, failed;
    int margin;      /* This sweep takes segments no safer than this. */
    uint64_t cursor; /* The last segment looked at. */
    uint64_t generation, loss_generation;
    unsigned in_flight, decoding, resting;
    uint64_t in_flight_bytes;
    struct map under_way; /* By segment. */
    int64_t not_before, back_off, started_at;
    uint64_t rebuilt_at_start;
    struct traffic traffic; /* Since the pool was opened. */
};

struct scrub_state {
    int64_t started_at;
    uint64_t checked_bytes; /* Since then. */
    unsigned commands;
};

struct reshape_state {
    uint64_t cursor, done_bytes;
    int64_t started_at, retry_at;
    int error;
};

struct balance_state {
    uint64_t cursor, done_bytes;
    int64_t started_at, not_before;
};

struct defragmenting {
    uint64_t cursor; /* The last inode looked at. */
    int64_t not_before;
    /* The last file that was begun, and how far it got. */
    uint64_t inode, at;
    struct timespec changed_at;
    bool is_counted;
};

/* See cache.h. */
struct cache_state {
    struct index_image *image; /* Taken, and not saved yet. */
    struct stamp stamp;        /* Of that, or else of the last that was saved. */
    uint64_t records, bytes;   /* What the journal had got by then. */
    int64_t retry_at;
    bool is_busy, recounts;
};

/* See follow.h. */
struct follow_state {
    struct tail tail;
    int64_t level_at;
    int64_t impatient_until; /* See follow_is_worth_rereading. */
};

/* A pass of widen.c over the segments below `below`, which is 0 between passes. */
struct widening {
    uint64_t below, cursor, gain_at_start, sealed_at_start, bytes_left, done_bytes;
    uint64_t partner;    /* Where the last search for one ended. */
    uint64_t lonely[61]; /* Sets of members for whose segments there was none. */
    bool for_writer;
    int64_t started_at;
};

/* What the rewrites of widen.c have really gained, since anything else last changed the room. */
struct widening_yield {
    uint64_t used, gain, generation; /* As the last rewrite left them. */
    bool was_pinned;                 /* A reader kept its old segment, so `gain` tells nothing. */
    uint64_t least_gain;             /* The least that was still to be had. */
    unsigned futile;                 /* Rewrites since that fell. */
};
