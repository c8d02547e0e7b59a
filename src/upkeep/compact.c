#include "upkeep/compact.h"

#include <errno.h>

#include "base/clock.h"
#include "base/thread.h"
#include "pool/activity.h"
#include "pool/keeper.h"
#include "snapshot/merge.h"
#include "store/space.h"
#include "store/write.h"
#include "upkeep/defragment.h"
#include "upkeep/evacuate.h"
#include "upkeep/reshape.h"
#include "upkeep/widen.h"

/* Dead bytes as a fraction of live ones. Under load, more are let pile up: they may die whole. */
#define IDLE_WASTE 0.12
#define BUSY_WASTE 1.0
#define WORTH_REWRITING 0.08 /* Of a segment. */
#define WORTH_UNDER_PRESSURE 0.01
#define MERGING_SLICE (50 * MILLISECOND)
#define LEAST_GAIN (16 * KIB)
#define TINY_FRACTION 16
#define TINY_CROWD 16
#define LEAST_JOURNAL_GAIN (64 * KIB)
#define MOST_VICTIMS 1024
#define LOOK_AT_ONCE 1024

struct victim {
    uint64_t segment;
    uint32_t live;
    double waste;
};

typedef ARRAY(struct victim) victim_list;

static int most_wasteful_first(const void *left, const void *right)
{
    const struct victim *a = left, *b = right;

    return a->waste != b->waste ? ORDER_OF(b->waste, a->waste) : ORDER_OF(a->segment, b->segment);
}

static void keep_worst(victim_list *victims)
{
    ARRAY_SORT(*victims, most_wasteful_first);
    victims->count = MIN(victims->count, MOST_VICTIMS);
}

static bool is_movable(struct pool *pool, const struct segment *segment, uint32_t live)
{
    return live && !(segment->flags & SEGMENT_HAS_LOSS) &&
           relocate_margin_needed(pool, segment) <= pool->store->outlook.margin;
}

static bool is_worth_it(uint32_t dead, uint32_t length, double waste)
{
    return dead >= LEAST_GAIN && (double)dead / length >= waste;
}

static victim_list find_wasteful(struct pool *pool, double least)
{
    struct scan scan = waste_scan();
    victim_list victims = {0};
    struct segment segment;
    struct waste waste;

    for (size_t seen = 1; least <= 1 && waste_next(pool->store, &scan, &waste); seen++) {
        uint32_t live = is_worth_it(waste.dead, waste.length, least) &&
                                segment_get(pool->store, waste.segment, &segment)
                            ? segment_live_bytes(pool->store, &segment)
                            : 0;
        if (is_movable(pool, &segment, live))
            ARRAY_PUSH(victims,
                       (struct victim){waste.segment, live, (double)waste.dead / waste.length});
        if (seen % LOOK_AT_ONCE == 0) {
            keep_worst(&victims);
            meta_breathe(pool->meta);
        }
    }
    keep_worst(&victims);
    return victims;
}

static int oldest_first(const void *a, const void *b)
{
    return ORDER_OF(((const struct victim *)a)->segment, ((const struct victim *)b)->segment);
}

/* Those at least `waste` dead, and the tiny ones if they are a crowd or inodes are short. */
static victim_list find_victims(struct pool *pool, double waste)
{
    struct store *store = pool->store;
    bool lacks_files = store->outlook.lacks_files;
    uint32_t tiny_below = store->outlook.capacity / (lacks_files ? 2 : TINY_FRACTION);
    victim_list victims = find_wasteful(pool, waste), tiny = {0};
    struct scan scan = short_segment_scan();
    struct segment segment;

    for (size_t seen = 1; tiny.count < MOST_VICTIMS && short_segment_next(store, &scan, &segment) &&
                          segment.length < tiny_below;
         seen++) {
        uint32_t live = segment_live_bytes(store, &segment),
                 dead = segment_dead_bytes(store, &segment), packed = segment_packed_size(&segment);
        if (is_movable(pool, &segment, live) && !is_worth_it(dead, packed, waste))
            ARRAY_PUSH(tiny, (struct victim){segment.id, live, (double)dead / packed});
        if (seen % LOOK_AT_ONCE == 0)
            meta_breathe(pool->meta);
    }
    ARRAY_SORT(tiny, oldest_first);
    for (size_t i = 0; tiny.count >= (lacks_files ? 2 : TINY_CROWD) && i < tiny.count; i++)
        ARRAY_PUSH(victims, tiny.items[i]);
    free(tiny.items);
    return victims;
}

/* Rewrites as many victims from `*next` on as fill one segment. Returns whether that worked. */
static bool rewrite_batch(struct pool *pool, const victim_list *victims, size_t *next)
{
    ARRAY(uint64_t) batch = {0};
    uint64_t live = 0, segments = pool->store->segments, dead_bytes = pool->store->dead_bytes;

    for (; *next < victims->count; ++*next) {
        live += victims->items[*next].live;
        if (batch.count && live > pool->store->outlook.capacity)
            break;
        ARRAY_PUSH(batch, victims->items[*next].segment);
    }
    /* Each batch gives its space back before the next, so a full pool needs room for only one. */
    bool moved = evacuate(pool, batch.items, batch.count) > 0 && reclaim_now(pool->store) == 0;
    /* A tiny one that was moved by itself is as it was, unless a writer came in between. */
    moved &= victims->items[*next - 1].waste > 0 || pool->store->segments != segments ||
             pool->store->dead_bytes != dead_bytes;
    pool->compactions += moved;
    free(batch.items);
    return moved;
}

static bool is_wasteful(const struct pool *pool, double fraction)
{
    return pool->store->dead_bytes >= LEAST_GAIN &&
           (double)pool->store->dead_bytes > fraction * (double)space_used(pool->store);
}

/* Bytes that commits carried, and records that later ones replaced, are on every backend. */
static bool shorten_journal(struct pool *pool, bool at_any_cost)
{
    struct meta *meta = pool->meta;
    uint64_t begin = meta->checkpoint.begin;

    meta->checkpoint.wanted |= at_any_cost && meta->checkpoint.journal_bytes >
                                                  LEAST_JOURNAL_GAIN + meta->checkpoint.bytes / 8;
    keeper_checkpoint_if_due(pool, true);
    return begin != meta->checkpoint.begin;
}

/* A writer is waiting, and needs only some of the room. Returns whether any was done. */
static bool merge_for_a_while(struct fs *fs)
{
    int64_t deadline = clock_now() + MERGING_SLICE;
    bool any = merge_step(fs) > 0;

    while (any && clock_now() < deadline && merge_step(fs) > 0)
        continue;
    return any;
}

bool compact_under_pressure(void *context, bool for_journal)
{
    struct pool *pool = context;
    uint64_t compactions = pool->compactions;

    if (keeper_trim_reserves(pool))
        return true;
    if (for_journal)
        return shorten_journal(pool, true);
    if (merge_for_a_while(pool->fs))
        return true;
    pool_begin(pool, &pool->compacting);
    space_look(pool->store);
    if (compactions == pool->compactions &&
        (pool->store->dead_bytes >= LEAST_GAIN || pool->store->outlook.lacks_files)) {
        victim_list victims = find_victims(pool, WORTH_UNDER_PRESSURE);
        for (size_t next = 0;
             next < victims.count && !rewrite_batch(pool, &victims, &next) && next < 4;)
            continue;
        free(victims.items);
    }
    pool_end(pool, &pool->compacting);
    return compactions != pool->compactions || widen_step(pool, true) ||
           shorten_journal(pool, false);
}

/* A walk through the names needs no disk, but would wait for the lock while extents are moved. */
static bool would_disturb(const struct pool *pool)
{
    return pool_is_busy(pool, pool->meta->tick / 2) ||
           clock_now() < pool->meta->asked_at + pool->meta->tick / 50;
}

static bool compact(struct pool *pool, double fraction)
{
    uint64_t compactions = pool->compactions;

    space_look(pool->store);
    bool wasteful = is_wasteful(pool, fraction);
    victim_list victims = find_victims(pool, wasteful ? WORTH_REWRITING : 2);
    for (size_t next = 0; next < victims.count && !pool->stopping;) {
        pool_begin(pool, &pool->compacting);
        bool moved = rewrite_batch(pool, &victims, &next);
        pool_end(pool, &pool->compacting);
        meta_breathe(pool->meta);
        if (!moved || (wasteful && !is_wasteful(pool, fraction * 2 / 3)) ||
            (fraction < BUSY_WASTE && would_disturb(pool) && next > 0))
            break;
    }
    free(victims.items);
    return compactions != pool->compactions;
}

bool compact_step(struct pool *pool)
{
    liveness_count(pool->store);
    return compact(pool, IDLE_WASTE);
}

/* Only segments that were there at the start, so that it ends however busy the pool is. */
static int reclaim_waste(struct pool *pool, struct progress progress)
{
    uint64_t below = meta_counter(pool->meta, COUNTER_NEXT_SEGMENT);
    int error = reclaim_now(pool->store);
    uint64_t dead = pool->store->dead_bytes;

    for (bool moved = true; !error && moved;) {
        space_look(pool->store);
        victim_list victims = find_victims(pool, WORTH_UNDER_PRESSURE);
        size_t kept = 0;
        FOR_EACH_ITEM(victim, victims)
            if (victim->segment < below)
                victims.items[kept++] = *victim;
        victims.count = kept;
        moved = false;
        for (size_t next = 0; next < victims.count && !pool->stopping;) {
            pool_begin(pool, &pool->compacting);
            moved |= rewrite_batch(pool, &victims, &next);
            pool_end(pool, &pool->compacting);
            progress_show(progress, "compacting", left_after(dead, pool->store->dead_bytes), dead);
        }
        free(victims.items);
        error = pool->stopping ? -EINTR : store_writable(pool->store);
    }
    return error;
}

int compact_now(struct pool *pool, struct progress progress, struct compaction *done)
{
    struct store *store = pool->store;
    uint64_t relocated = pool->relocated_bytes;
    int error = store_seal_all(store);
    uint64_t stored = store->sealed_bytes;

    *done = (struct compaction){0};
    progress.unwanted = &pool->stopping;
    if (!error)
        error = merge_all(pool->fs, progress);
    if (!error)
        done->obstacle = defragment_all(pool, progress, &done->ordered_files);
    if (!error)
        error = reclaim_waste(pool, progress);
    /* That may have made the room. */
    if (!error && done->obstacle == -ENOSPC) {
        done->obstacle = defragment_all(pool, progress, &done->ordered_files);
        error = reclaim_waste(pool, progress);
    }
    if (!error)
        error = store_commit(store);
    space_look(store);
    if (!done->obstacle && is_wasteful(pool, WORTH_UNDER_PRESSURE) &&
        store->outlook.margin < (int)pool->meta->settings.code.tolerance)
        done->obstacle = -EAGAIN;
    done->rewritten_bytes = pool->relocated_bytes - relocated;
    done->freed_bytes = left_after(stored, store->sealed_bytes);
    return error                                                    ? error
           : done->obstacle == -EAGAIN || done->obstacle == -ENOSPC ? 0
                                                                    : done->obstacle;
}

/* What a fruitless search saw. The next one waits until that changes. */
struct seen {
    uint64_t segments, dead_bytes, generation;
    int64_t not_before;
};

static bool compact_if_due(struct pool *pool, struct seen *seen)
{
    struct store *store = pool->store;
    bool busy = would_disturb(pool);
    int64_t now = clock_now();

    if (store_writable(store) || now < seen->not_before ||
        (seen->segments == store->segments && seen->dead_bytes == store->dead_bytes &&
         seen->generation == pool->meta->roster.generation))
        return false;
    /* A pool that is never idle must still settle, and be rid of its tiny segments. */
    bool overdue = now > seen->not_before + 30 * pool->meta->tick;
    if (busy && !overdue &&
        !(is_wasteful(pool, BUSY_WASTE) &&
          store->dead_bytes > 2 * (uint64_t)store->outlook.capacity))
        return false;
    bool worked = compact(pool, busy && !overdue ? BUSY_WASTE : IDLE_WASTE);
    if (!worked)
        *seen = (struct seen){store->segments, store->dead_bytes, pool->meta->roster.generation,
                              clock_now() + MIN(20 * (clock_now() - now), 30 * pool->meta->tick)};
    else if (busy)
        pool_pace(pool, 0, now);
    return worked;
}

void *compactor_run(void *argument)
{
    struct pool *pool = argument;
    /* A new mount only looks idle: its programs have not had the time to begin. */
    struct seen seen = {.not_before = clock_now() + pool->meta->tick / 2};

    mutex_lock(&pool->meta->lock);
    while (!pool->stopping) {
        fs_reap_unlinked(pool->fs, false);
        /* The segments that a file is leaving would be rewritten for nothing. */
        bool compacted = defragment_step(pool) || compact_if_due(pool, &seen);
        if (!reshape_step(pool) && !compacted)
            pool_nap(pool, clock_now() + pool->meta->tick / 2);
    }
    mutex_unlock(&pool->meta->lock);
    return NULL;
}
