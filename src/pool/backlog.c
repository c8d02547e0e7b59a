#include "pool/backlog.h"

#include <string.h>

#include "pool/spares.h"
#include "store/space.h"

static bool holds_other_node(const struct code *code, const struct shard_place *places,
                             unsigned shard, const struct member *member)
{
    for (unsigned other = 0; other < code->shards; other++)
        if (places[other].member == member->number &&
            spec_node_of(&code->recipe.spec, other) != spec_node_of(&code->recipe.spec, shard))
            return true;
    return false;
}

struct member *backlog_heir(const struct meta *meta, struct member *holder)
{
    struct member *heir = holder;

    for (size_t steps = 0; heir && (heir->left || heir->flags & MEMBER_LEAVING); steps++)
        heir = steps < meta->roster.members.count ? roster_member(meta, heir->successor) : NULL;
    return heir;
}

static struct member *destination_of(struct pool *pool, const struct code *code,
                                     const struct shard_place *places, unsigned shard,
                                     uint64_t size)
{
    struct meta *meta = pool->meta;
    struct member *holder = roster_member(meta, places[shard].member),
                  *heir = backlog_heir(meta, holder);

    if (heir && !holds_other_node(code, places, shard, heir)) {
        if (heir->current && heir == holder && places[shard].state != SHARD_ABSENT)
            return places[shard].state == SHARD_SUSPECT ? heir : NULL;
        if (heir->current && heir->site->space.available > size)
            return heir;
        if (!heir->current && (!member_is_overdue(pool, heir) || spare_find(pool)))
            return NULL;
    }
    struct member *substitute = placement_substitute(pool->store, code, places, shard);
    return substitute && share_room(pool->store, substitute) > size ? substitute : NULL;
}

void backlog_plan(struct pool *pool, const struct code *code, const struct shard_place *places,
                  uint64_t size, struct destinations *destinations)
{
    struct shard_place planned[CODE_MAX_SHARDS];

    memcpy(planned, places, code->shards * sizeof(*places));
    destinations->shards = 0;
    for (unsigned shard = 0; shard < code->shards; shard++) {
        struct member *member = destination_of(pool, code, planned, shard, size);
        if (member) {
            destinations->shards |= SHARD(shard);
            destinations->members[shard] = member;
            planned[shard].member = member->number;
        }
    }
}

bool backlog_find_work(struct pool *pool, struct code *code, const struct shard_place *places,
                       unsigned flags, uint64_t size, struct destinations *destinations,
                       int *margin)
{
    if (flags & SEGMENT_HAS_LOSS && !pool->repair.retry_losses)
        return false;
    backlog_plan(pool, code, places, size, destinations);
    if (!destinations->shards)
        return false;
    struct safety safety = safety_of(pool->store, code, places);
    *margin = safety.margin;
    return safety.decodable;
}

struct backlog backlog_above(struct pool *pool, int floor)
{
    layout_list layouts = layouts_all(pool->store);
    struct backlog backlog = {.margin = INT_MAX};

    FOR_EACH_ITEM(item, layouts) {
        const struct layout *layout = *item;
        struct destinations destinations;
        int margin;
        if (backlog_find_work(pool, layout->code, layout->places, layout->flags,
                              layout->shard_bytes / layout->segments, &destinations, &margin) &&
            margin > floor) {
            backlog.bytes += layout->shard_bytes * SET_SIZE(destinations.shards);
            backlog.margin = MIN(backlog.margin, margin);
        }
    }
    free(layouts.items);
    return backlog;
}

struct backlog backlog_total(struct pool *pool)
{
    return backlog_above(pool, INT_MIN);
}
