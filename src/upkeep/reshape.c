#include "upkeep/reshape.h"

#include "base/clock.h"
#include "base/thread.h"
#include "pool/activity.h"
#include "store/space.h"
#include "store/write.h"
#include "upkeep/balance.h"
#include "upkeep/evacuate.h"
#include "upkeep/narrow.h"
#include "upkeep/widen.h"

#define SAMPLE 2048

void reshape_request(struct pool *pool)
{
    meta_set_counter(pool->meta, COUNTER_RESHAPE_BELOW,
                     meta_counter(pool->meta, COUNTER_NEXT_SEGMENT));
    pool->reshape = (__typeof__(pool->reshape)){0};
    cond_broadcast(&pool->meta->news);
}

void reshape_request_compression(struct pool *pool)
{
    reshape_request(pool);
    meta_set_counter(pool->meta, COUNTER_RECOMPRESS_BELOW,
                     meta_counter(pool->meta, COUNTER_RESHAPE_BELOW));
}

uint64_t reshape_remaining(struct pool *pool)
{
    uint64_t below = meta_counter(pool->meta, COUNTER_RESHAPE_BELOW), bytes = 0;
    struct segment segment = {.id = pool->reshape.cursor};

    uint64_t first = segment.id;

    for (unsigned looked = 1; segment.id + 1 < below &&
                              segment_next(pool->store, segment.id, &segment) && segment.id < below;
         looked++) {
        bytes += segment_live_bytes(pool->store, &segment);
        if (looked == SAMPLE)
            return (uint64_t)((double)bytes * (double)(below - 1 - first) /
                              (double)(segment.id - first));
    }
    return bytes;
}

/* Returns whether the segment is done with. */
static bool recode(struct pool *pool, const struct segment *segment)
{
    int64_t started_at = clock_now();

    if (placement_is_in_shape(pool->store, segment) &&
        (segment->compression == pool->meta->settings.compression ||
         segment->id >= meta_counter(pool->meta, COUNTER_RECOMPRESS_BELOW)))
        return true;
    pool_begin(pool, &pool->compacting);
    int moved = evacuate(pool, &segment->id, 1);
    int error = moved > 0 ? reclaim_now(pool->store) : moved;
    pool_end(pool, &pool->compacting);
    pool->reshape.error = error;
    if (error)
        pool->reshape.retry_at = clock_now() + 2 * pool->meta->tick;
    pool->reshape.done_bytes += (uint64_t)MAX(moved, 0);
    pool_pace(pool, (uint64_t)MAX(moved, 0), started_at);
    return moved == 0;
}

bool reshape_step(struct pool *pool)
{
    uint64_t below = meta_counter(pool->meta, COUNTER_RESHAPE_BELOW);
    struct segment segment;

    if (store_writable(pool->store) || clock_now() < pool->reshape.retry_at)
        return false;
    if (clock_now() >= pool->narrow_at) {
        narrow_stranded(pool, (struct progress){0});
        pool->narrow_at = clock_now() + 10 * pool->meta->tick;
        below = meta_counter(pool->meta, COUNTER_RESHAPE_BELOW);
    }
    if (!below)
        return widen_step(pool, false) || balance_step(pool);
    if (!pool->reshape.started_at) {
        /* Bytes that are still in memory have ids below the mark, and may be sealing the old way.
         */
        pool->reshape.error = store_seal_all(pool->store);
        pool->reshape.started_at = pool->reshape.error ? 0 : clock_now();
        return !pool->reshape.error;
    }
    uint64_t cursor = pool->reshape.cursor;
    if (segment_next(pool->store, cursor, &segment) && segment.id < below) {
        if (recode(pool, &segment) && pool->reshape.started_at)
            pool->reshape.cursor = segment.id;
        meta_breathe(pool->meta);
        return true;
    }
    meta_set_counter(pool->meta, COUNTER_RESHAPE_BELOW, 0);
    meta_delete(pool->meta, key_numbered(KEY_COUNTER, COUNTER_RECOMPRESS_BELOW));
    pool->reshape = (__typeof__(pool->reshape)){0};
    cond_broadcast(&pool->meta->news);
    return true;
}
