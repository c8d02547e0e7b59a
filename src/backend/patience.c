#include "backend/patience.h"

#include <assert.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/thread.h"

#define LOOKS_PER_TIMEOUT 8

struct patience {
    _Atomic int64_t io_timeout, wake_timeout;
    pthread_mutex_t lock; /* Guards the rest. No other lock is taken under it. */
    ARRAY(struct pulse *) pulses;
    size_t needed;
};

struct patience *patience_new(int64_t io_timeout, int64_t wake_timeout)
{
    struct patience *patience = xcalloc(1, sizeof(*patience));

    mutex_init(&patience->lock);
    patience->needed = 1;
    patience_set_timeouts(patience, io_timeout, wake_timeout);
    return patience;
}

void patience_free(struct patience *patience)
{
    assert(!patience->pulses.count);
    mutex_destroy(&patience->lock);
    free(patience->pulses.items);
    free(patience);
}

void patience_set_timeouts(struct patience *patience, int64_t io_timeout, int64_t wake_timeout)
{
    patience->io_timeout = io_timeout;
    patience->wake_timeout = MAX(io_timeout, wake_timeout);
}

void patience_join(struct patience *patience, struct pulse *pulse)
{
    mutex_lock(&patience->lock);
    ARRAY_PUSH(patience->pulses, pulse);
    mutex_unlock(&patience->lock);
}

void patience_leave(struct patience *patience, struct pulse *pulse)
{
    mutex_lock(&patience->lock);
    for (size_t i = patience->pulses.count; i-- > 0;)
        if (patience->pulses.items[i] == pulse)
            patience->pulses.items[i] = patience->pulses.items[--patience->pulses.count];
    mutex_unlock(&patience->lock);
}

void patience_count_on(struct patience *patience, struct pulse *const *serving, size_t count,
                       size_t needed)
{
    mutex_lock(&patience->lock);
    FOR_EACH_ITEM(pulse, patience->pulses)
        (*pulse)->serves = false;
    for (size_t i = 0; i < count; i++)
        serving[i]->serves = true;
    patience->needed = needed;
    mutex_unlock(&patience->lock);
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

int64_t patience_due(struct patience *patience, struct pulse *pulse, int64_t since)
{
    int64_t now = clock_now(), timeout = patience->io_timeout;
    size_t able = 0;

    if (now < since + timeout)
        return since + timeout;
    mutex_lock(&patience->lock);
    /* The others were asked a moment later than this one, so they are not overdue yet. */
    FOR_EACH_ITEM(other, patience->pulses)
        able += (*other)->serves && !is_silent_since(*other, now - timeout / 2);
    if (able < patience->needed)
        pulse->needed_at = now;
    int64_t due = MIN(MAX(since, pulse->needed_at) + timeout, since + patience->wake_timeout);
    mutex_unlock(&patience->lock);
    return MIN(due, now + timeout / LOOKS_PER_TIMEOUT);
}
