/* The plain kinds of job. Each function submits one; wait for it, read its results, drop it. */
#pragma once

#include "backend/backend.h"
#include "backend/reserve.h"
#include "base/blob.h"

#define WRITE_PARTS 3

struct write_order {
    const char *path;
    bool create;            /* A new file that fails is removed. */
    uint64_t reserve_floor; /* A full disk gets more tries, from all of the reserve but this. */
    uint64_t offset;
    struct span parts[WRITE_PARTS];
    struct blob *owners[WRITE_PARTS]; /* Of the parts; held until the job has run. */
    const char *publish_as;           /* Optional: the name that it gets once it is durable. */
    bool look_for_room;               /* Draw on the reserve before, not after, a failure. */
    /* Optional: fail with -ESTALE unless this file is there once the write is durable. */
    const char *witness;
    /* New files of JOB_STORE that are queued together share their syncs. They take no witness. */
    enum job_priority priority;
};

/* On success the bytes are durable, and so is the name of a new or published file. */
struct job *request_write(struct target target, const struct write_order *order);

struct read_request {
    struct job job;
    char *path;
    uint64_t offset;
    struct blob *bytes; /* Shorter than asked at the end of the file. */
};

struct read_request *request_read(struct target target, const char *path, uint64_t offset,
                                  size_t size);

struct list_request {
    struct job job;
    char *path;
    bool latest;
    disk_listing listing;
};

/* A directory that is missing from a member that is there counts as empty. */
struct list_request *request_list(struct target target, const char *path);
/* The same past a network filesystem's cache, to see what other hosts have done. */
struct list_request *request_latest_list(struct target target, const char *path);

typedef ARRAY(char *) path_list;

/* Takes over the paths. If `witness` is given and is not there, fails with -ESTALE instead. */
struct job *request_remove(struct target target, path_list paths, const char *witness);

/* Removes a directory if it is empty. Whether it was is not told. */
struct job *request_prune(struct target target, const char *path);
/* Makes a file shorter, durably, unless `witness` is gone. */
struct job *request_truncate(struct target target, const char *path, uint64_t size,
                             const char *witness);

/*
 * Keeps the member's disk from being unmounted until the job is dropped. Dropping it may wait, if
 * the disk was unmounted lazily meanwhile.
 */
struct job *request_anchor(struct target target);

struct space_request {
    struct job job;
    bool settled;
    struct disk_space space;
    struct reserve reserve;
};

/* `settled` may cost the filesystem a commit: see struct disk. */
struct space_request *request_space(struct target target, bool settled);
