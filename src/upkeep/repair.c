#include "upkeep/repair.h"

#include <errno.h>

#include "base/clock.h"
#include "base/text.h"
#include "base/thread.h"
#include "pool/activity.h"
#include "pool/announce.h"
#include "pool/keeper.h"
#include "store/write.h"
#include "upkeep/evacuate.h"
#include "upkeep/inventory.h"
#include "upkeep/narrow.h"
#include "upkeep/rebuild.h"
#include "upkeep/unreadable.h"

#define LOOK_AT_ONCE 128
#define EAGER_PASSES 4
/* Shards that wait for one disk together share its syncs, and each keeps a thread waiting. */
#define PASS_THREADS 12
#define IN_FLIGHT_LIMIT (88 * MIB)
/* Busy writers may always have a seal under way. */
#define SEAL_PATIENCE (5 * SECOND)

static void start_sweep(struct pool *pool, int floor)
{
    struct backlog backlog = backlog_above(pool, floor);

    pool->repair.active = backlog.bytes > 0;
    pool->repair.margin = backlog.margin;
    pool->repair.cursor = 0;
    pool->repair.generation = pool->meta->roster.generation;
}

static void start_pass(struct pool *pool)
{
    pool->repair.retry_losses = pool->repair.loss_generation != pool->meta->roster.generation;
    pool->repair.loss_generation = pool->meta->roster.generation;
    pool->repair.failed = false;
    start_sweep(pool, INT_MIN);
    pool->repair.retry_losses &= pool->repair.active;
    if (pool->repair.active && !pool->repair.started_at) {
        pool->repair.started_at = clock_now();
        pool->repair.rebuilt_at_start = pool->repair.traffic.rebuilt_bytes;
    }
}

static void end_pass(struct pool *pool)
{
    int64_t tick = pool->meta->tick;
    uint64_t rebuilt = pool->repair.traffic.rebuilt_bytes - pool->repair.rebuilt_at_start;

    pool->repair.retry_losses = false;
    pool->repair.back_off =
        pool->repair.failed ? MIN(2 * pool->repair.back_off + tick, 60 * tick) : 0;
    pool->repair.not_before = clock_now() + pool->repair.back_off;
    if (backlog_total(pool).bytes)
        return;
    if (rebuilt)
        pool_announce(
            pool, (struct event){.kind = "repair-finished"},
            "the repair has finished: %s rebuilt in %s", phrase_size(rebuilt).text,
            phrase_duration((uint64_t)((clock_now() - pool->repair.started_at) / SECOND)).text);
    pool->repair.started_at = 0;
}

int repair_rescue_undecodable(struct pool *pool)
{
    int error = 0;

    for (struct segment segment = {0}; !error && segment_next(pool->store, segment.id, &segment);
         meta_breathe(pool->meta))
        if (segment.flags & SEGMENT_HAS_LOSS ||
            !safety_of(pool->store, segment.code, segment.places).decodable)
            error = evacuate_wholly(pool, segment.id);
    return error;
}

/* No shard of it can be made whole, but all that still reads can move to a new segment. */
static int salvage(struct pool *pool, uint64_t id)
{
    uint64_t generation = pool->meta->roster.generation;
    bool has_loss = unreadable_find(pool, id, NULL);
    struct segment segment;

    if (generation != pool->meta->roster.generation || !segment_get(pool->store, id, &segment))
        return -EAGAIN;
    if (has_loss && !(segment.flags & SEGMENT_HAS_LOSS)) {
        segment.flags |= SEGMENT_HAS_LOSS;
        segment_save(pool->store, &segment, false);
    }
    int error = evacuate_wholly(pool, id);
    return has_loss ? 0 : error;
}

static void repair_segment(struct pool *pool, const struct segment *segment,
                           const struct destinations *destinations)
{
    uint64_t bytes = shard_file_size(segment_shard_size(segment)) * SET_SIZE(destinations->shards);
    int64_t started_at = clock_now();

    pool->repair.in_flight++;
    pool->repair.in_flight_bytes += bytes;
    int error = rebuild_segment(pool, segment->id, destinations);
    if (error == -ENODATA) {
        pool->repair.decoding++; /* It takes as much memory. */
        error = salvage(pool, segment->id);
        pool->repair.decoding--;
    }
    pool->repair.in_flight_bytes -= bytes;
    pool->repair.failed |= error != 0;
    pool->repair.in_flight--;
    cond_broadcast(&pool->turn);
    pool->repair.resting++;
    pool_pace(pool, bytes, started_at);
    pool->repair.resting--;
    cond_broadcast(&pool->turn);
}

static bool may_start_another(const struct pool *pool)
{
    const struct repair_state *repair = &pool->repair;

    if (repair->in_flight + repair->resting < REPAIRERS)
        return true;
    return !repair->resting && repair->decoding < REPAIRERS &&
           repair->in_flight_bytes < IN_FLIGHT_LIMIT && !pool_is_paced(pool);
}

/* Moves the pass along a little. */
static void step(struct pool *pool)
{
    struct segment segment;

    if (pool->taking_inventory || !may_start_another(pool)) {
        cond_wait(&pool->turn, &pool->meta->lock);
        return;
    }
    /* Another loss may have made other segments the most urgent. */
    if (pool->repair.generation != pool->meta->roster.generation) {
        pool->repair.generation = pool->meta->roster.generation;
        if (backlog_total(pool).margin < pool->repair.margin)
            start_sweep(pool, INT_MIN);
    }
    for (unsigned looked = 0; looked < LOOK_AT_ONCE; looked++) {
        struct destinations destinations;
        int margin;
        if (!segment_next(pool->store, pool->repair.cursor, &segment))
            break;
        pool->repair.cursor = segment.id;
        if (backlog_find_work(pool, segment.code, segment.places, segment.flags,
                              shard_file_size(segment_shard_size(&segment)), &destinations,
                              &margin) &&
            margin <= pool->repair.margin) {
            repair_segment(pool, &segment, &destinations);
            return;
        }
    }
    if (segment_next(pool->store, pool->repair.cursor, &segment)) {
        meta_breathe(pool->meta);
    } else if (pool->repair.in_flight) {
        cond_wait(&pool->turn, &pool->meta->lock);
    } else {
        start_sweep(pool, pool->repair.margin);
        if (!pool->repair.active)
            end_pass(pool);
    }
}

static void finish_pass(struct pool *pool, struct progress progress)
{
    while (pool->repair.active && !pool->stopping && store_writable(pool->store) == 0) {
        step(pool);
        uint64_t done = pool->repair.traffic.rebuilt_bytes - pool->repair.rebuilt_at_start;
        if (progress.show)
            progress_show(progress, "rebuilding", done, done + backlog_total(pool).bytes);
    }
}

static void *help_with_pass(void *argument)
{
    struct pool *pool = argument;

    mutex_lock(&pool->meta->lock);
    finish_pass(pool, (struct progress){0});
    mutex_unlock(&pool->meta->lock);
    return NULL;
}

static void run_pass(struct pool *pool, size_t threads, struct progress progress)
{
    pthread_t helpers[PASS_THREADS - 1];

    for (size_t i = 0; i < threads - 1; i++)
        helpers[i] = thread_start("repairer", help_with_pass, pool);
    finish_pass(pool, progress);
    mutex_unlock(&pool->meta->lock);
    for (size_t i = 0; i < threads - 1; i++)
        thread_join(helpers[i]);
    mutex_lock(&pool->meta->lock);
}

void *repairer_run(void *argument)
{
    struct pool *pool = argument;

    mutex_lock(&pool->meta->lock);
    do {
        if (!pool->taking_inventory)
            inventory_take_due(pool);
        bool changed = pool->repair.loss_generation != pool->meta->roster.generation;
        if (!pool->repair.active && (changed || clock_now() >= pool->repair.not_before)) {
            start_pass(pool);
            if (pool->repair.active)
                cond_broadcast(&pool->meta->news);
        }
        if (pool->repair.active && store_writable(pool->store) == 0)
            run_pass(pool, PASS_THREADS / REPAIRERS, (struct progress){0});
    } while (pool_nap(pool, clock_now() + pool->meta->tick / 2));
    mutex_unlock(&pool->meta->lock);
    return NULL;
}

/* A seal that began before a backend came back leaves out its shard, and has no record yet. */
static void await_seals(struct pool *pool)
{
    int64_t deadline = clock_now() + SEAL_PATIENCE;

    while (pool->store->sealing && clock_now() < deadline &&
           pool_nap(pool, clock_now() + MILLISECOND))
        continue;
}

int repair_now(struct pool *pool, struct progress progress)
{
    pool->eager++;
    keeper_refresh(pool);
    await_seals(pool);
    FOR_EACH_MEMBER(member, pool->meta)
        member->needs_inventory = true;
    pool->repair.loss_generation = pool->meta->roster.generation - 1;
    /* A pass may turn up damage in its sources, which takes another. */
    for (int pass = 0; pass < EAGER_PASSES && !pool->stopping; pass++) {
        inventory_take_due(pool);
        if (!pool->repair.active)
            start_pass(pool);
        if (!pool->repair.active)
            break;
        run_pass(pool, PASS_THREADS, progress);
    }
    narrow_stranded(pool, progress);
    keeper_refresh(pool);
    pool->eager--;
    int error = store_commit(pool->store);
    if (!error)
        error = reclaim_now(pool->store);
    return error ? error : pool->stopping ? -EINTR : 0;
}
