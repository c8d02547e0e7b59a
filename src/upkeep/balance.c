#include "upkeep/balance.h"

#include <math.h>
#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "pool/activity.h"
#include "store/space.h"
#include "upkeep/rebuild.h"

#define LOOK_AT_ONCE 1024
#define TOLERATED 0.05 /* Of a member's fair part. */

/* How far each member is above its fair part, which is by its size as placement would fill it. */
struct balance {
    struct field *field;
    double excess[MAX_BACKENDS];
    size_t emptiest;
    bool needed;
};

static void weigh(struct pool *pool, struct balance *balance)
{
    struct field *field = balance->field = field_new(pool->store);
    unsigned width = pool->meta->settings.code.nodes;
    double total = 0;

    balance->emptiest = 0;
    memset(balance->excess, 0, sizeof(balance->excess));
    balance->needed =
        field->count > width && pool->store->segments && !pool->meta->settings.automatic;
    for (size_t i = 0; i < field->count; i++) {
        balance->needed &= field->members[i]->current;
        balance->excess[i] =
            (double)layouts_usage(pool->store, field->members[i]->number).stored_bytes;
        total += balance->excess[i];
        field->candidates[i].room += balance->excess[i];
    }
    if (!balance->needed)
        return;
    spread_level(field->candidates, field->count, width);
    for (size_t i = 0; i < field->count; i++) {
        balance->excess[i] -= total * field->candidates[i].share / width;
        if (balance->excess[i] < balance->excess[balance->emptiest])
            balance->emptiest = i;
    }
    double shard = total / (double)pool->store->segments / width;
    double fair = total * field->candidates[balance->emptiest].share / width;
    balance->needed = -balance->excess[balance->emptiest] > fmax(1.5 * shard, TOLERATED * fair);
}

uint64_t balance_remaining(struct pool *pool)
{
    struct balance balance;
    double bytes = 0;

    weigh(pool, &balance);
    for (size_t i = 0; balance.needed && i < balance.field->count; i++)
        bytes += fmax(0, balance.excess[i]);
    free(balance.field);
    return clock_now() < pool->balance.not_before ? 0 : (uint64_t)bytes;
}

static double excess_of(const struct balance *balance, uint32_t member)
{
    for (size_t i = 0; i < balance->field->count; i++)
        if (balance->field->members[i]->number == member)
            return balance->excess[i];
    return -INFINITY;
}

/* The shard whose move to the emptiest member helps most and crowds no domain, or -1. */
static int pick_shard(struct pool *pool, const struct balance *balance,
                      const struct segment *segment)
{
    const struct code_spec *spec = &segment->code->recipe.spec;
    const struct member *taker = balance->field->members[balance->emptiest];
    unsigned limit = spread_domain_limit(balance->field->candidates, balance->field->count,
                                         spec->nodes),
             crowd = 0;
    double size = (double)shard_file_size(segment_shard_size(segment)), most = 0;
    int best = -1;

    for (unsigned shard = 0; shard < spec->shards; shard++) {
        if (segment->places[shard].member == taker->number ||
            segment->places[shard].state != SHARD_PRESENT)
            return -1;
        crowd += members_share_domain(pool->meta, taker,
                                      roster_member(pool->meta, segment->places[shard].member));
    }
    for (unsigned shard = 0; shard < spec->shards; shard++) {
        const struct member *giver = roster_member(pool->meta, segment->places[shard].member);
        double excess = excess_of(balance, giver->number);
        bool pinned = spec->shards > spec->nodes && spec_node_of(spec, shard) == 0;
        if (!pinned && excess > most && excess - balance->excess[balance->emptiest] > size &&
            (crowd < limit || members_share_domain(pool->meta, taker, giver))) {
            most = excess;
            best = (int)shard;
        }
    }
    return best;
}

static bool move_one(struct pool *pool, const struct balance *balance)
{
    struct segment segment;

    for (uint64_t looked = 0; looked <= pool->store->segments; looked++) {
        if (looked % LOOK_AT_ONCE == LOOK_AT_ONCE - 1)
            meta_breathe(pool->meta);
        if (pool->stopping || pool->repair.active || pool->taking_inventory)
            break;
        if (!segment_next(pool->store, pool->balance.cursor, &segment)) {
            pool->balance.cursor = 0;
            continue;
        }
        pool->balance.cursor = segment.id;
        int shard = pick_shard(pool, balance, &segment);
        if (shard < 0)
            continue;
        struct destinations destinations = {.shards = SHARD(shard)};
        int64_t started_at = clock_now();
        destinations.members[shard] = balance->field->members[balance->emptiest];
        pool->repair.in_flight++;
        int error = rebuild_segment(pool, segment.id, &destinations);
        pool->repair.in_flight--;
        cond_broadcast(&pool->turn);
        pool->balance.started_at = pool->balance.started_at ? pool->balance.started_at : started_at;
        pool->balance.done_bytes += segment_shard_size(&segment);
        pool_pace(pool, segment_shard_size(&segment), started_at);
        return !error;
    }
    return false;
}

bool balance_step(struct pool *pool)
{
    struct balance balance;

    if (pool->repair.active || pool->taking_inventory || clock_now() < pool->balance.not_before)
        return false;
    weigh(pool, &balance);
    bool moved = balance.needed && move_one(pool, &balance);
    if (balance.needed && !moved)
        pool->balance.not_before = clock_now() + 60 * pool->meta->tick;
    if (!moved) {
        pool->balance.started_at = 0;
        pool->balance.done_bytes = 0;
    }
    free(balance.field);
    return moved;
}
