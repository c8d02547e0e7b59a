/*
 * Each member keeps a file that only takes up space, and a few that only take up inodes, and gives
 * them up when the disk is full. That is what lets a full pool mount, delete and compact, whoever
 * filled the disk (invariant 18).
 */
#pragma once

#include "backend/backend.h"

#define RESERVE_FILE "reserve"
/* btrfs frees only whole extents, so the file is made of many, and cut between them. */
#define RESERVE_STEP (256 * KIB)
#define RESERVE_MOST_FILES 8

struct reserve {
    uint64_t bytes;
    unsigned files;
};

bool error_is_full(int error);

/* The rest of these are for a running job. `directory` is "", or a member's with a slash. */
struct reserve reserve_measure(struct job *job, const char *directory);

enum blame {
    BLAME_OTHER,
    BLAME_ROOM,
    /* It is so nearly full that other jobs may have freed the room since. Only a retry tells. */
    BLAME_PERHAPS_ROOM,
};

/* Why a write of `bytes` met `error`. sshfs says EPERM or EIO for a full disk. */
enum blame reserve_blame(struct job *job, int error, uint64_t bytes);

struct shortfall {
    uint64_t bytes;
    bool creates;
    uint64_t floor; /* Of the reserve, to leave. Only shards have one. */
    bool again;     /* Yielding has not helped. */
};

/* Frees what a write lacks, if the reserve has that. Returns whether it freed anything. */
bool reserve_yield(struct job *job, struct shortfall shortfall);
/* The same with no floor, but only if the disk says that the bytes would not fit. */
void reserve_yield_if_short(struct job *job, uint64_t bytes);

/* Starts a job that brings the reserve to `size`. */
struct job *reserve_resize(struct target target, struct reserve size);
