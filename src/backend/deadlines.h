/*
 * How long a pool waits for a backend that makes no progress (invariant 19). Thread-safe.
 *
 * A backend is given up on once the others have been able to do without it for `io_timeout`.
 * Disks that wake from standby are all slow at once, so none can be spared, and each gets
 * `wake_timeout`.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define BACKEND_WORKERS 5

/* What one backend shows to the others. */
struct pulse {
    _Atomic int64_t moved_at[BACKEND_WORKERS]; /* Each worker's last progress; 0 if it is idle. */
    /* The deadlines' lock guards the rest. */
    bool serves;
    int64_t needed_at; /* When it was last found overdue, with too few others to do without it. */
};

struct deadlines;

struct deadlines *deadlines_new(int64_t io_timeout, int64_t wake_timeout);
/* Every pulse must have left. */
void deadlines_free(struct deadlines *deadlines);
void deadlines_set_timeouts(struct deadlines *deadlines, int64_t io_timeout, int64_t wake_timeout);

/* One that joins does not serve yet. */
void deadlines_join(struct deadlines *deadlines, struct pulse *pulse);
void deadlines_leave(struct deadlines *deadlines, struct pulse *pulse);

/* Says which backends can serve requests, and how many of them that takes. */
void deadlines_count_on(struct deadlines *deadlines, struct pulse *const *serving, size_t count,
                        size_t needed);

/* For a job that last moved at `since`: when to ask again. A time that has come means give up. */
int64_t deadlines_due(struct deadlines *deadlines, struct pulse *pulse, int64_t since);
