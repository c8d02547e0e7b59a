#include "upkeep/snapshotter.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "pool/activity.h"
#include "snapshot/merge.h"
#include "snapshot/schedule.h"

#define MERGING_SLICE (5 * MILLISECOND)

/* Returns whether there is more to do now. */
static bool merge_a_while(struct pool *pool)
{
    int64_t started_at = clock_now();
    int result;

    do
        result = merge_step(pool->fs);
    while (result > 0 && clock_now() < started_at + MERGING_SLICE);
    if (result > 0 && pool_is_busy(pool, pool->meta->tick / 10))
        pool_nap(pool, clock_now() + 2 * MERGING_SLICE);
    return result > 0;
}

void *snapshotter_run(void *argument)
{
    struct pool *pool = argument;
    struct timetable timetable = {0};
    int64_t told_at = 0;

    mutex_lock(&pool->meta->lock);
    while (!pool->stopping) {
        int error = schedule_step(pool->fs, &timetable, clock_wall(), clock_now());
        if (error && (!told_at || clock_now() > told_at + 3600 * SECOND)) {
            log_error("the schedule of snapshots is held up: %s",
                      error == -EMLINK || error == -EOVERFLOW ? "there are too many"
                                                              : strerror(-error));
            told_at = clock_now();
        }
        if (!merge_a_while(pool))
            pool_nap(pool, clock_now() + pool->meta->tick / 4);
    }
    mutex_unlock(&pool->meta->lock);
    return NULL;
}
