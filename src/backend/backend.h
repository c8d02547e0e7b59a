/*
 * One backend directory and its I/O queue. Thread-safe.
 *
 * All I/O is a job that one of the backend's own few workers runs, so a backend that hangs costs
 * those workers and nothing else. Whoever waits for a job gives up when it makes no progress for
 * too long. The backend is then stalled: every job fails at once with -ETIMEDOUT until the
 * stuck calls return. A job owns all the memory that it touches, and holds no file open once done.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <sys/queue.h>

#include "backend/deadlines.h"
#include "backend/disk.h"
#include "base/digest.h"

#define MEMBER_PREFIX "galloper-"

/* Of each kind but the first, one job runs at a time: two would make a hard disk seek between them.
 */
enum job_priority {
    JOB_URGENT, /* Someone is waiting. */
    JOB_SWEEP,  /* Long reads, for read-ahead and upkeep. */
    JOB_STORE,  /* New shards. */
    JOB_CHORE,
    JOB_PRIORITIES
};

struct backend;

/* The first member of each kind of job. */
struct job {
    int (*run)(struct job *job);
    void (*release)(struct job *job); /* Frees what the larger struct points to; may be NULL. */
    struct backend *backend;
    struct disk *disk;
    char *root; /* The directory that the job's paths start from. */
    enum job_priority priority;
    bool is_read; /* Its time counts towards backend_read_delay. */
    atomic_uint references;
    _Atomic int64_t *progress_at; /* While it runs: its worker's part of the pulse. */
    atomic_bool given_up;
    int outcome; /* Of one that was adopted: what its result will be. */

    /* The backend's lock guards the rest. */
    enum {
        JOB_QUEUED,
        JOB_RUNNING,
        JOB_DONE
    } state;
    int result;
    int64_t started_at;
    pthread_cond_t done;
    bool is_hurried;
    unsigned overtaken;
    struct job *companion; /* The next of those that one job has adopted. */
    TAILQ_ENTRY(job) link;
};

/* Where a job runs: a member's directory on a backend, or with a zero id the backend's own. */
struct target {
    struct backend *backend;
    struct id member;
};

/* One on its own, with a fixed timeout. */
struct backend *backend_open(struct disk *disk, const char *path, int64_t timeout);
/* One of a pool's. The deadlines must last until it is closed. */
struct backend *backend_open_among(struct disk *disk, const char *path,
                                   struct deadlines *deadlines);
/* No job may be waited for or submitted any more. Does not wait for stuck workers. */
void backend_close(struct backend *backend);

const char *backend_path(const struct backend *backend);
struct pulse *backend_pulse(struct backend *backend);
bool backend_is_stalled(struct backend *backend);
/* When the jobs that were last given up on had last moved; 0 if there were none. */
int64_t backend_stalled_since(struct backend *backend);
/* Whether no job is queued or running. */
bool backend_is_idle(struct backend *backend);

/* How long its reads have been taking; `with_queue`, how long one more would have to expect. */
int64_t backend_read_delay(struct backend *backend, bool with_queue);

/* A zeroed struct of `size` bytes that starts with a job. The caller has one reference. */
void *job_new(size_t size, int (*run)(struct job *), void (*release)(struct job *));
void job_submit(struct job *job, struct target target, enum job_priority priority);
/* The job's result. After -ETIMEDOUT it may still be running: read nothing from it. */
int job_wait(struct job *job);
/* The same, but returns -EINPROGRESS at `deadline`, and may then be called again. */
int job_wait_until(struct job *job, int64_t deadline);
/* Moves a job that is still queued ahead of those of its kind that nobody waits for. None is passed
 * for ever. */
void job_hurry(struct job *job);
void job_hold(struct job *job);
/* A job that nobody holds any more is skipped if it has not started. Takes NULL. */
void job_drop(struct job *job);
/* Waits, drops, and returns the result. */
int job_finish(struct job *job);

/* For a running job, before each call to the disk: notes progress, or returns -ETIMEDOUT. */
int job_proceed(struct job *job);

/*
 * For a running job: takes on the next queued one, if that has the same `run`; or returns NULL. The
 * caller does its work and sets its `outcome`. It ends when the caller's own job does.
 */
struct job *job_adopt(struct job *job);

/* A string that running jobs of JOB_STORE leave for the next. It may be NULL, and is freed at the
 * end. */
char **job_memo(struct job *job);

/* For running jobs that must not overlap on their backend. */
void job_enter_alone(struct job *job);
void job_leave_alone(struct job *job);

/* The caller frees the path. */
char *target_root(struct target target);
