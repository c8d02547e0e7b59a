#include "upkeep/widen.h"

#include "base/clock.h"
#include "pool/activity.h"
#include "store/space.h"
#include "store/write.h"
#include "upkeep/evacuate.h"

#define WORTH_A_PASS 0.02    /* Of all that is stored. */
#define WORTH_A_SEGMENT 0.02 /* Of its length. */
#define WORTH_WHEN_SHORT                                                                           \
    0.005 /* In place of either. Once disks are full, much can no longer move. */
#define LOOK_AT_ONCE 64
#define MOST_TRIED_PARTNERS 16
#define MOST_FUTILE 64 /* With fewer, gains that take several moves are lost. */
#define LEAST_YIELD (64 * KIB)

static bool is_half_full(const struct store *store)
{
    return store->outlook.room < store->sealed_bytes;
}

static double capacity_after(struct store *store, const struct freed *freed)
{
    struct tiers tiers = field_tiers_after(store, freed, false);

    return tiers_capacity(&tiers);
}

static bool is_worth_it(struct pool *pool, const struct segment *segments, size_t count)
{
    struct store *store = pool->store;
    struct freed freed = {0};
    double least = capacity_after(store, &freed);
    double worth_a_segment = is_half_full(store) ? WORTH_WHEN_SHORT : WORTH_A_SEGMENT;
    bool movable = true;

    for (const struct segment *segment = segments; segment < segments + count; segment++) {
        movable &= !(segment->flags & SEGMENT_HAS_LOSS) &&
                   relocate_margin_needed(pool, segment) <= store->outlook.margin;
        freed_add_segment(&freed, segment);
        least += (1 + worth_a_segment) * segment_stored_size(segment) +
                 CHECKED_BLOCK * segment->code->shards;
    }
    bool worth = movable && capacity_after(store, &freed) > least;
    free(freed.by_member);
    return worth;
}

/* A bit for each. Two members that share one only cost a chance to gain. */
static uint64_t members_of(const struct segment *segment)
{
    uint64_t members = 0;

    for (unsigned shard = 0; shard < segment->code->shards; shard++)
        members |= UINT64_C(1) << segment->places[shard].member % 64;
    return members;
}

/* On full disks one segment can go only where it was. Two on different members can join. */
static bool find_partner(struct pool *pool, struct segment pair[2])
{
    struct widening *pass = &pool->widen;
    uint64_t own = members_of(&pair[0]), *lonely = &pass->lonely[own % COUNT_OF(pass->lonely)];
    unsigned tried = 0;

    for (uint64_t looked = 1;
         *lonely != own && looked <= pool->store->segments + 1 && tried < MOST_TRIED_PARTNERS;
         looked++) {
        bool found = segment_next(pool->store, pass->partner, &pair[1]);
        uint64_t other = found ? members_of(&pair[1]) : 0;
        pass->partner = found ? pair[1].id : 0;
        if (own & ~other && other & ~own && ++tried && is_worth_it(pool, pair, 2))
            return true;
        if (looked % LOOK_AT_ONCE == 0)
            meta_breathe(pool->meta);
    }
    *lonely = own;
    return false;
}

static bool gain_has_moved(uint64_t gain, uint64_t last)
{
    return distance(gain, last) > gain / 8 + 256 * KIB;
}

static bool is_as_last_rewrite_left_it(const struct pool *pool)
{
    const struct widening_yield *yield = &pool->widen_yield;

    return distance(yield->used, space_used(pool->store)) <= MIB &&
           yield->generation == pool->meta->roster.generation &&
           (yield->was_pinned || !gain_has_moved(pool->store->outlook.widening_gain, yield->gain));
}

/*
 * The estimate takes room for fluid, but a segment cannot be split between tiers. So on full disks
 * a rewrite can promise a gain time after time, and only its results show when to stop.
 */
static bool is_futile(const struct pool *pool)
{
    return pool->widen_yield.futile >= MOST_FUTILE && is_as_last_rewrite_left_it(pool);
}

static bool is_left_for_a_reader(struct store *store, uint64_t id)
{
    struct segment segment;

    return segment_get(store, id, &segment) && !segment_live_bytes(store, &segment);
}

static void note_yield(struct pool *pool, bool was_pinned)
{
    struct widening_yield *yield = &pool->widen_yield;

    space_look(pool->store);
    yield->used = space_used(pool->store);
    yield->gain = pool->store->outlook.widening_gain;
    yield->generation = pool->meta->roster.generation;
    yield->was_pinned = was_pinned;
    yield->futile =
        !was_pinned && yield->gain + LEAST_YIELD < yield->least_gain ? 0 : yield->futile + 1;
    yield->least_gain = yield->futile ? yield->least_gain : yield->gain;
}

/* Some of the gain may be out of reach, so a pass that moved nothing is repeated only once the gain
 * has changed. */
static bool pass_is_due(struct pool *pool, bool for_writer)
{
    uint64_t gain = pool->store->outlook.widening_gain, last = pool->widen.gain_at_start;
    double worth = (is_half_full(pool->store) ? WORTH_WHEN_SHORT : WORTH_A_PASS) *
                   (double)pool->store->sealed_bytes;
    double least = for_writer ? 0 : worth;

    if (is_futile(pool))
        return false;
    if (for_writer && (double)gain > worth &&
        (distance(gain, last) > MIB || pool->store->sealed_bytes != pool->widen.sealed_at_start))
        return true;
    return (double)gain > least && (pool->widen.done_bytes || gain_has_moved(gain, last) ||
                                    (for_writer && !pool->widen.for_writer));
}

/* Returns how many segments it found, to be coded again as one. */
static size_t find_next(struct pool *pool, bool for_writer, struct segment segment[2])
{
    for (unsigned looked = 1; !pool->stopping; looked++) {
        space_look(pool->store);
        if (is_futile(pool))
            pool->widen.below = 0;
        if (!pool->widen.below && !pass_is_due(pool, for_writer))
            break;
        if (!pool->widen.below)
            pool->widen = (struct widening){.below = meta_counter(pool->meta, COUNTER_NEXT_SEGMENT),
                                            .gain_at_start = pool->store->outlook.widening_gain,
                                            .for_writer = for_writer,
                                            .sealed_at_start = pool->store->sealed_bytes,
                                            .bytes_left = pool->store->sealed_bytes,
                                            .started_at = clock_now()};
        if (!segment_next(pool->store, pool->widen.cursor, segment) ||
            segment->id >= pool->widen.below) {
            pool->widen.below = 0;
            continue;
        }
        pool->widen.cursor = segment->id;
        pool->widen.bytes_left = left_after(pool->widen.bytes_left, segment_packed_size(segment));
        if (is_worth_it(pool, segment, 1))
            return 1;
        if (find_partner(pool, segment))
            return 2;
        if (looked % LOOK_AT_ONCE == 0)
            meta_breathe(pool->meta);
    }
    return 0;
}

/* Returns the bytes moved. */
static int rewrite(struct pool *pool, const struct segment *segments, size_t count)
{
    if (!is_as_last_rewrite_left_it(pool))
        pool->widen_yield =
            (struct widening_yield){.least_gain = pool->store->outlook.widening_gain};
    int moved = evacuate(pool, (uint64_t[]){segments[0].id, segments[count - 1].id}, count);
    if (moved < 0 || (moved && evacuate_wholly(pool, segments[0].id)))
        return 0;
    if (moved)
        note_yield(pool, is_left_for_a_reader(pool->store, segments[0].id) ||
                             is_left_for_a_reader(pool->store, segments[count - 1].id));
    return moved;
}

bool widen_step(struct pool *pool, bool for_writer)
{
    int64_t started_at = clock_now();
    struct segment segments[2];

    space_look(pool->store);
    if (!pool->meta->settings.automatic ||
        pool->store->outlook.margin < (int)pool->meta->settings.code.tolerance)
        return false;
    /* Seals under way would make the rooms look other than they will be. */
    if (for_writer && pool->store->outlook.widening_gain > MIB && store_seal_all(pool->store))
        return false;
    pool_begin(pool, &pool->compacting);
    size_t count = find_next(pool, for_writer, segments);
    int moved = count ? rewrite(pool, segments, count) : 0;
    pool->compactions += moved > 0;
    pool->widen.done_bytes += (uint64_t)moved;
    pool_end(pool, &pool->compacting);
    if (moved && !for_writer)
        pool_pace(pool, (uint64_t)moved, started_at);
    return moved > 0;
}

uint64_t widen_remaining(struct pool *pool)
{
    space_look(pool->store);
    if (!pool->meta->settings.automatic)
        return 0;
    return pool->widen.below          ? pool->widen.bytes_left
           : pass_is_due(pool, false) ? pool->store->sealed_bytes
                                      : 0;
}
