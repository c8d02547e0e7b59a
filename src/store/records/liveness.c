#include "store/records/liveness.h"

#include "base/clock.h"
#include "store/records/segment_table.h"

#define COUNT_AT_ONCE 16384

static uint32_t dead_bytes_of(struct store *store, uint64_t segment)
{
    struct span value;

    return meta_get(store->meta, key_numbered(KEY_DEAD, segment), &value)
               ? (uint32_t)load_be(value.data, 4)
               : 0;
}

static void set_dead_bytes(struct store *store, struct waste waste)
{
    struct key key = key_numbered(KEY_DEAD, waste.segment);
    uint32_t before = dead_bytes_of(store, waste.segment);
    uint64_t generation = index_generation(store->meta->index);
    uint8_t value[8];

    if (before == waste.dead)
        return;
    store_be(value, waste.dead, 4);
    store_be(value + 4, waste.length, 4);
    if (waste.dead)
        meta_put(store->meta, key, span_of(value, 8));
    else
        meta_delete(store->meta, key);
    /* A refill of the index starts all counts from nothing. */
    store->dead_bytes -= generation == index_generation(store->meta->index) ? before : 0;
    store->dead_bytes += waste.dead;
}

uint32_t segment_live_bytes(struct store *store, const struct segment *segment)
{
    return segment->length - dead_bytes_of(store, segment->id);
}

struct scan waste_scan(void)
{
    return scan_under(key_of(KEY_DEAD));
}

bool waste_next(struct store *store, struct scan *scan, struct waste *waste)
{
    if (!scan_next(store->meta->index, scan))
        return false;
    *waste = (struct waste){key_number(&scan->key, 0), (uint32_t)load_be(scan->value.data, 4),
                            (uint32_t)load_be(scan->value.data + 4, 4)};
    return true;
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

/* Returns false if references went while it waited, so that the count is only a guess. */
static bool count_live(struct store *store, const struct segment *segment, uint32_t *live,
                       bool *waited)
{
    struct key touched = key_numbered(KEY_TOUCHED, segment->id);
    struct scan scan = backref_scan(segment->id);
    struct backref ref;
    struct span mark;
    uint64_t reached = 0;

    *live = 0;
    for (size_t seen = 1; backref_next(store, &scan, &ref); seen++) {
        uint64_t end = MIN((uint64_t)ref.offset + ref.length, segment->length);
        if (end > MAX(reached, ref.offset))
            *live += (uint32_t)(end - MAX(reached, ref.offset));
        reached = MAX(reached, end);
        if (seen % COUNT_AT_ONCE || !store->running)
            continue;
        if (!*waited)
            meta_put(store->meta, touched, span_of_text("counting"));
        *waited = true;
        meta_breathe(store->meta);
    }
    return !*waited || (meta_get(store->meta, touched, &mark) && mark.size);
}

/* Returns false if the segment must be looked at again. */
static bool recount(struct store *store, uint64_t id)
{
    struct segment segment;
    uint32_t live = 0;
    bool waited = false, exists = segment_get(store, id, &segment);
    bool is_exact = !exists || count_live(store, &segment, &live, &waited);

    /* One that is not sealed yet is touched again when it is. */
    if (!exists || (waited && !segment_get(store, id, &segment))) {
        set_dead_bytes(store, (struct waste){.segment = id});
        return true;
    }
    bool referenced = (live > 0 && is_exact) || segment_is_referenced(store, id);
    if (!referenced && store->running && store->meta->writable && !segment_is_pinned(store, id)) {
        segment_delete(store, &segment);
        set_dead_bytes(store, (struct waste){.segment = id});
        doom(store, &segment, FIRST_SHARDS(segment.code->shards), store->meta->changes);
        return true;
    }
    set_dead_bytes(store, (struct waste){id, segment.length - live, segment.length});
    /* One that is pinned may still be gaining references, from a compaction. */
    return referenced && is_exact && !segment_is_pinned(store, id);
}

/* Returns where it stopped, or 0 at the end. */
static uint64_t count_from(struct store *store, uint64_t first, int64_t deadline)
{
    struct scan scan = scan_from(key_numbered(KEY_TOUCHED, first), 1);

    while (scan_next(store->meta->index, &scan)) {
        if (recount(store, key_number(&scan.key, 0))) {
            meta_delete(store->meta, scan.key);
        } else {
            meta_put(store->meta, scan.key, span_of("", 0));
            store->reclaim_wanted = true;
        }
        if (store->running)
            meta_breathe(store->meta);
        if (clock_now() > deadline)
            return key_number(&scan.key, 0) + 1;
    }
    return 0;
}

void liveness_count(struct store *store)
{
    count_from(store, 0, INT64_MAX);
}

void liveness_count_until(struct store *store, int64_t deadline)
{
    bool from_start = !store->count_from;

    store->count_from = count_from(store, store->count_from, deadline);
    store->reclaim_wanted |= store->count_from || !from_start;
}
