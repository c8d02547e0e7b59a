#include "store/records/liveness.h"

#include "store/records/segment_table.h"

static bool last_count(struct store *store, uint64_t segment, uint32_t *live)
{
    struct span value;
    bool counted = meta_get(store->meta, key_numbered(KEY_LIVE, segment), &value);

    *live = counted ? (uint32_t)load_be(value.data, 4) : 0;
    return counted;
}

uint32_t segment_live_bytes(struct store *store, const struct segment *segment)
{
    uint32_t live;

    return last_count(store, segment->id, &live) ? live : segment->length;
}

static void doom(struct store *store, const struct segment *segment, shard_set shards,
                 uint64_t after_changes)
{
    FOR_EACH_SHARD(shard, shards)
        ARRAY_PUSH(store->doomed, (struct doomed){segment->sealing, shard,
                                                  segment->places[shard].member, after_changes});
    store_want_reclaim(store);
}

void liveness_discard(struct store *store, const struct segment *segment, shard_set shards)
{
    doom(store, segment, shards, 0);
}

static uint32_t count_live(struct store *store, const struct segment *segment)
{
    struct scan scan = backref_scan(segment->id);
    struct backref ref;
    uint64_t live = 0, reached = 0;

    while (backref_next(store, &scan, &ref)) {
        uint64_t end = MIN((uint64_t)ref.offset + ref.length, segment->length);
        if (end > MAX(reached, ref.offset))
            live += end - MAX(reached, ref.offset);
        reached = MAX(reached, end);
    }
    return (uint32_t)live;
}

/* Returns false if the segment must be looked at again. */
static bool recount(struct store *store, const struct segment *segment)
{
    struct key key = key_numbered(KEY_LIVE, segment->id);
    uint32_t live = count_live(store, segment), before;
    uint8_t value[4];

    store->dead_bytes -= last_count(store, segment->id, &before) ? segment->length - before : 0;
    bool dead =
        store->running && store->meta->writable && !segment_is_referenced(store, segment->id);
    if (dead && !segment_is_pinned(store, segment->id)) {
        meta_delete(store->meta, key);
        segment_delete(store, segment);
        doom(store, segment, FIRST_SHARDS(segment->code->shards), store->meta->changes);
        return true;
    }
    store->dead_bytes += segment->length - live;
    store_be(value, live, 4);
    meta_put(store->meta, key, span_of(value, 4));
    return live > 0 || segment_is_referenced(store, segment->id);
}

void liveness_count(struct store *store)
{
    struct scan scan = scan_under(key_of(KEY_TOUCHED));
    struct segment segment;

    while (scan_next(store->meta->index, &scan)) {
        /* One that is not sealed yet is touched again when it is. */
        if (!segment_get(store, key_number(&scan.key, 0), &segment) || recount(store, &segment))
            meta_delete(store->meta, scan.key);
        else
            store->reclaim_wanted = true;
        if (store->running)
            meta_breathe(store->meta);
    }
}
