#include "backend/deadlines.h"

#include <assert.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/thread.h"

#define LOOKS_PER_TIMEOUT 8

struct deadlines {
    _Atomic int64_t io_timeout, wake_timeout;
    pthread_mutex_t lock; /* Guards the rest. No other lock is taken under it. */
    ARRAY(struct pulse *) pulses;
    size_t needed;
};

struct deadlines *deadlines_new(int64_t io_timeout, int64_t wake_timeout)
{
    struct deadlines *deadlines = xcalloc(1, sizeof(*deadlines));

    mutex_init(&deadlines->lock);
    deadlines->needed = 1;
    deadlines_set_timeouts(deadlines, io_timeout, wake_timeout);
    return deadlines;
}

void deadlines_free(struct deadlines *deadlines)
{
    assert(!deadlines->pulses.count);
    mutex_destroy(&deadlines->lock);
    free(deadlines->pulses.items);
    free(deadlines);
}

void deadlines_set_timeouts(struct deadlines *deadlines, int64_t io_timeout, int64_t wake_timeout)
{
    deadlines->io_timeout = io_timeout;
    deadlines->wake_timeout = MAX(io_timeout, wake_timeout);
}

void deadlines_join(struct deadlines *deadlines, struct pulse *pulse)
{
    mutex_lock(&deadlines->lock);
    ARRAY_PUSH(deadlines->pulses, pulse);
    mutex_unlock(&deadlines->lock);
}

void deadlines_leave(struct deadlines *deadlines, struct pulse *pulse)
{
    mutex_lock(&deadlines->lock);
    for (size_t i = deadlines->pulses.count; i-- > 0;)
        if (deadlines->pulses.items[i] == pulse)
            deadlines->pulses.items[i] = deadlines->pulses.items[--deadlines->pulses.count];
    mutex_unlock(&deadlines->lock);
}

void deadlines_count_on(struct deadlines *deadlines, struct pulse *const *serving, size_t count,
                        size_t needed)
{
    mutex_lock(&deadlines->lock);
    FOR_EACH_ITEM(pulse, deadlines->pulses)
        (*pulse)->serves = false;
    for (size_t i = 0; i < count; i++)
        serving[i]->serves = true;
    deadlines->needed = needed;
    mutex_unlock(&deadlines->lock);
}

static bool is_silent_since(const struct pulse *pulse, int64_t time)
{
    for (size_t i = 0; i < BACKEND_WORKERS; i++) {
        int64_t moved_at = pulse->moved_at[i];
        if (moved_at && moved_at < time)
            return true;
    }
    return false;
}

int64_t deadlines_due(struct deadlines *deadlines, struct pulse *pulse, int64_t since)
{
    int64_t now = clock_now(), timeout = deadlines->io_timeout;
    size_t able = 0;

    if (now < since + timeout)
        return since + timeout;
    mutex_lock(&deadlines->lock);
    /* The others were asked a moment later than this one, so they are not overdue yet. */
    FOR_EACH_ITEM(other, deadlines->pulses)
        able += (*other)->serves && !is_silent_since(*other, now - timeout / 2);
    if (able < deadlines->needed)
        pulse->needed_at = now;
    int64_t due = MIN(MAX(since, pulse->needed_at) + timeout, since + deadlines->wake_timeout);
    mutex_unlock(&deadlines->lock);
    return MIN(due, now + timeout / LOOKS_PER_TIMEOUT);
}
