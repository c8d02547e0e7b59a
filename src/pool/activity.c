#include "pool/activity.h"

#include "base/clock.h"
#include "base/thread.h"

bool pool_nap(struct pool *pool, int64_t deadline)
{
    if (!pool->stopping)
        cond_wait_until(&pool->meta->news, &pool->meta->lock, deadline);
    return !pool->stopping;
}

void pool_begin(struct pool *pool, bool *activity)
{
    while (*activity)
        cond_wait(&pool->turn, &pool->meta->lock);
    *activity = true;
}

void pool_end(struct pool *pool, bool *activity)
{
    *activity = false;
    cond_broadcast(&pool->turn);
}

bool pool_is_busy(const struct pool *pool, int64_t interval)
{
    return clock_now() < pool->store->last_used_at + interval;
}

bool pool_is_paced(const struct pool *pool)
{
    return pool->meta->settings.repair_rate || pool_is_busy(pool, pool->meta->tick);
}

void pool_pace(struct pool *pool, uint64_t bytes, int64_t started_at)
{
    uint64_t rate = pool->meta->settings.repair_rate;
    int64_t now = clock_now(), until = now;

    pool->store->last_paced_at = now;
    if (rate) {
        pool->paced_until =
            MAX(pool->paced_until, started_at) + (int64_t)((double)bytes / (double)rate * SECOND);
        until = pool->paced_until;
    }
    /* Two repairers that each rest five times as long as they work take a third of the time. */
    if (pool_is_busy(pool, now - started_at + pool->meta->tick / 20))
        until = MAX(until, now + MIN(5 * (now - started_at), 5 * pool->meta->tick));
    while (clock_now() < until && rate == pool->meta->settings.repair_rate && pool_nap(pool, until))
        continue;
    if (rate != pool->meta->settings.repair_rate)
        pool->paced_until = 0;
}
