#include "upkeep/narrow.h"

#include "base/clock.h"
#include "store/layout.h"
#include "store/shard.h"
#include "upkeep/evacuate.h"
#include "upkeep/rebuild.h"

static bool leaves_for_good(const struct member *member)
{
    return member->flags & MEMBER_LEAVING && !member->successor;
}

/* Bytes of its shards that have nowhere to go. */
static uint64_t stranded_bytes(struct pool *pool, const struct segment *segment)
{
    uint64_t size = shard_file_size(segment_shard_size(segment)), bytes = 0;
    struct destinations destinations;

    rebuild_plan(pool, segment->code, segment->places, size, &destinations);
    for (unsigned shard = 0; shard < segment->code->shards; shard++)
        if (!(destinations.shards & SHARD(shard)) &&
            leaves_for_good(roster_member(pool->meta, segment->places[shard].member)))
            bytes += size;
    return bytes;
}

void narrow_stranded(struct pool *pool, struct progress progress)
{
    uint64_t total = 0, done = 0;

    FOR_EACH_MEMBER(member, pool->meta)
        if (pool->meta->settings.automatic && leaves_for_good(member))
            total += layouts_usage(pool->store, member->number).stored_bytes;
    for (struct segment segment = {0};
         total && !pool->stopping && segment_next(pool->store, segment.id, &segment);
         meta_breathe(pool->meta)) {
        int64_t started_at = clock_now();
        uint64_t bytes = stranded_bytes(pool, &segment);
        if (!bytes)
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
