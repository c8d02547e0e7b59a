#include "upkeep/workers.h"

#include "base/clock.h"
#include "base/thread.h"
#include "pool/activity.h"
#include "pool/cache.h"
#include "pool/keeper.h"
#include "upkeep/compact.h"
#include "upkeep/monitor.h"
#include "upkeep/repair.h"
#include "upkeep/scrub.h"
#include "upkeep/snapshotter.h"

static void *keeper_run(void *argument)
{
    struct pool *pool = argument;

    mutex_lock(&pool->meta->lock);
    do
        keeper_round(pool);
    while (pool_nap(pool, clock_now() + pool->meta->tick / 4));
    mutex_unlock(&pool->meta->lock);
    return NULL;
}

/* Apart from the keeper, since it must go on during a checkpoint. */
static void *saver_run(void *argument)
{
    struct pool *pool = argument;

    mutex_lock(&pool->meta->lock);
    do
        cache_save_if_due(pool);
    while (pool_nap(pool, clock_now() + pool->meta->tick / 2));
    mutex_unlock(&pool->meta->lock);
    return NULL;
}

void workers_start(struct pool *pool)
{
    mutex_lock(&pool->meta->lock);
    ARRAY_PUSH(pool->threads, thread_start("monitor", monitor_run, pool));
    ARRAY_PUSH(pool->threads, thread_start("saver", saver_run, pool));
    if (pool->meta->writable) {
        ARRAY_PUSH(pool->threads, thread_start("keeper", keeper_run, pool));
        ARRAY_PUSH(pool->threads, thread_start("compactor", compactor_run, pool));
        ARRAY_PUSH(pool->threads, thread_start("scrubber", scrubber_run, pool));
        ARRAY_PUSH(pool->threads, thread_start("snapshotter", snapshotter_run, pool));
        for (int i = 0; i < REPAIRERS; i++)
            ARRAY_PUSH(pool->threads, thread_start("repairer", repairer_run, pool));
    }
    mutex_unlock(&pool->meta->lock);
}
