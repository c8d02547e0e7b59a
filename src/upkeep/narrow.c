#include "upkeep/narrow.h"

#include <string.h>

#include "base/clock.h"
#include "pool/activity.h"
#include "pool/backlog.h"
#include "store/space.h"
#include "upkeep/evacuate.h"

/* Shards that wait for a member that is away are not stranded. */
static unsigned count_stranded(struct pool *pool, const struct code *code,
                               const struct shard_place *places, uint64_t size)
{
    struct destinations destinations;
    unsigned count = 0;

    backlog_plan(pool, code, places, size, &destinations);
    for (unsigned shard = 0; shard < code->shards; shard++) {
        struct member *holder = roster_member(pool->meta, places[shard].member);
        const struct member *heir = backlog_heir(pool->meta, holder);
        bool misplaced = heir != holder || places[shard].state == SHARD_ABSENT;
        count += misplaced && !(destinations.shards & SHARD(shard)) && (!heir || heir->current);
    }
    return count;
}

static uint64_t stranded_bytes(struct pool *pool)
{
    layout_list layouts = layouts_all(pool->store);
    uint64_t bytes = 0;

    FOR_EACH_ITEM(item, layouts) {
        const struct layout *layout = *item;
        if (!(layout->flags & SEGMENT_HAS_LOSS))
            bytes += layout->shard_bytes * count_stranded(pool, layout->code, layout->places,
                                                          layout->shard_bytes / layout->segments);
    }
    free(layouts.items);
    return bytes;
}

/* Or it would be coded again in vain, and for ever. */
static bool fits_again(struct pool *pool, const struct segment *segment)
{
    struct freed freed = {0};

    freed_add_segment(&freed, segment);
    struct tiers tiers = field_tiers_after(pool->store, &freed, false);
    free(freed.by_member);
    return tiers_capacity(&tiers) >= segment_live_bytes(pool->store, segment);
}

void narrow_stranded(struct pool *pool, struct progress progress)
{
    uint64_t total = pool->meta->settings.automatic ? stranded_bytes(pool) : 0, done = 0;

    for (struct segment segment = {0};
         total && !pool->stopping && segment_next(pool->store, segment.id, &segment);
         meta_breathe(pool->meta)) {
        int64_t started_at = clock_now();
        uint64_t size = shard_file_size(segment_shard_size(&segment));
        uint64_t bytes = size * count_stranded(pool, segment.code, segment.places, size);
        if (!bytes || segment.flags & SEGMENT_HAS_LOSS || !fits_again(pool, &segment))
            continue;
        pool_begin(pool, &pool->compacting);
        int error = evacuate_wholly(pool, segment.id);
        pool_end(pool, &pool->compacting);
        if (error)
            return;
        done += bytes;
        progress_show(progress, "moving", done, MAX(total, done));
        pool_pace(pool, segment.length, started_at);
    }
}
