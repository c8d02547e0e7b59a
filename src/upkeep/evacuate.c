#include "upkeep/evacuate.h"

static double longest_after(struct store *store, const struct freed *freed)
{
    struct tiers tiers = field_tiers_after(store, freed, true);

    return tiers_longest_segment(&tiers);
}

/*
 * With `auto` on full disks, bytes must go where the segments that they leave make room. So this
 * keeps the moves of only as many holds as fit there, and returns the new segment's capacity.
 */
static uint32_t fit_to_freed(struct store *store, struct hold *const *holds, size_t count,
                             move_list *moves, struct freed *freed)
{
    uint64_t capacity = store->outlook.capacity, live = 0;
    bool tight = store->outlook.room < 2 * capacity;
    size_t kept = 0;

    for (size_t i = 0; i < count; i++) {
        size_t end = kept;
        for (; end < moves->count && moves->items[end].segment == holds[i]->segment.id; end++)
            live += moves->items[end].length;
        /* The last crumbs of room say nothing of how wide, and so how long, this one can be. */
        if (live > (tight ? SEGMENT_LIMIT : capacity))
            break;
        freed_add_segment(freed, &holds[i]->segment);
        if (tight && i > 0 && (double)live > longest_after(store, freed)) {
            freed->count = 0;
            for (size_t j = 0; j < i; j++)
                freed_add_segment(freed, &holds[j]->segment);
            break;
        }
        kept = end;
        capacity = MAX(capacity, live);
    }
    moves->count = kept ? kept : moves->count;
    return (uint32_t)capacity;
}

int evacuate(struct pool *pool, const uint64_t *segments, size_t count)
{
    struct relocation relocation = {0};
    int result = store_writable(pool->store);

    if (result)
        return result;
    for (size_t i = 0; i < count; i++) {
        size_t held = relocation.holds.count;
        const struct hold *hold = relocation_hold(pool, &relocation, segments[i]);
        if (relocation.holds.count > held)
            moves_find(pool->store, segments[i], hold->segment.length, &relocation.moves);
    }
    space_look(pool->store);
    uint32_t capacity = pool->store->outlook.capacity;
    if (pool->meta->settings.automatic && relocation.moves.count &&
        pool->store->outlook.margin >= 0)
        capacity = fit_to_freed(pool->store, relocation.holds.items, relocation.holds.count,
                                &relocation.moves, &relocation.freed);
    result = relocate(pool, &relocation, capacity);
    relocation_free(&relocation);
    return result;
}

int evacuate_wholly(struct pool *pool, uint64_t segment)
{
    int moved;

    do
        moved = evacuate(pool, &segment, 1);
    while (moved > 0);
    return moved ? moved : reclaim_now(pool->store);
}
