#include "store/records/liveness.h"

#include "base/clock.h"
#include "store/records/segment_table.h"

#define COUNT_AT_ONCE 16384

/* The size of a union of ranges, which come by rising offset. */
struct cover {
    uint32_t bytes, reached;
};

struct tally {
    struct cover all, unsaved;
};

static uint32_t count_of(struct store *store, enum key_kind kind, uint64_t segment)
{
    struct span value;

    return meta_get(store->meta, key_numbered(kind, segment), &value)
               ? (uint32_t)load_be(value.data, 4)
               : 0;
}

static void set_count(struct store *store, enum key_kind kind, uint64_t segment, uint32_t bytes,
                      uint32_t length)
{
    uint64_t *total = kind == KEY_DEAD ? &store->dead_bytes : &store->held_bytes;
    struct key key = key_numbered(kind, segment);
    uint32_t before = *total ? count_of(store, kind, segment) : 0;
    uint64_t generation = index_generation(store->meta->index);
    uint8_t value[8];

    if (before == bytes)
        return;
    store_be(value, bytes, 4);
    store_be(value + 4, length, 4);
    if (bytes)
        meta_put(store->meta, key, span_of(value, 8));
    else
        meta_delete(store->meta, key);
    /* A refill of the index starts all counts from nothing. */
    *total -= generation == index_generation(store->meta->index) ? before : 0;
    *total += bytes;
}

static void set_counts(struct store *store, uint64_t segment, uint32_t length, struct tally tally)
{
    uint64_t generation;

    do {
        generation = index_generation(store->meta->index);
        set_count(store, KEY_DEAD, segment, length - tally.all.bytes, length);
        set_count(store, KEY_HELD, segment, tally.all.bytes - tally.unsaved.bytes, length);
    } while (generation != index_generation(store->meta->index));
}

static void tally_add(struct tally *tally, const struct backref *ref, uint32_t length)
{
    struct cover *covers[] = {&tally->all, &tally->unsaved};
    uint32_t end = (uint32_t)MIN((uint64_t)ref->offset + ref->length, length);

    for (size_t i = 0; i < (ref->inode >> INODE_BITS ? 1 : 2); i++) {
        covers[i]->bytes += (uint32_t)left_after(end, MAX(covers[i]->reached, ref->offset));
        covers[i]->reached = MAX(covers[i]->reached, end);
    }
}

uint32_t liveness_held_bytes(struct store *store, uint64_t segment, uint32_t length)
{
    struct scan scan = backref_scan(segment);
    struct tally tally = {0};
    struct backref ref;

    for (size_t seen = 1; backref_next(store, &scan, &ref); seen++) {
        tally_add(&tally, &ref, length);
        if (seen % COUNT_AT_ONCE == 0)
            meta_breathe(store->meta);
    }
    return tally.all.bytes - tally.unsaved.bytes;
}

uint32_t segment_dead_bytes(struct store *store, const struct segment *segment)
{
    return count_of(store, KEY_DEAD, segment->id);
}

uint32_t segment_live_bytes(struct store *store, const struct segment *segment)
{
    uint64_t packed = segment_packed_size(segment);

    return (uint32_t)(left_after(packed, segment_dead_bytes(store, segment)) * segment->length /
                      packed);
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
    store->outlook.until = 0; /* It may have counted these bytes and their copy. */
    store_want_reclaim(store);
}

void liveness_discard(struct store *store, const struct segment *segment, shard_set shards)
{
    doom(store, segment, shards, 0);
}

/* Returns false if references went while it waited, so that the count is only a guess. */
static bool count_live(struct store *store, const struct segment *segment, struct tally *tally,
                       bool *waited)
{
    struct key touched = key_numbered(KEY_TOUCHED, segment->id);
    struct scan scan = backref_scan(segment->id);
    struct backref ref;
    struct span mark;

    for (size_t seen = 1; backref_next(store, &scan, &ref); seen++) {
        uint32_t end = segment_packed_offset(
            segment, (uint32_t)MIN((uint64_t)ref.offset + ref.length, UINT32_MAX));
        ref.offset = segment_packed_offset(segment, ref.offset);
        ref.length = MAX(end - ref.offset, 1);
        tally_add(tally, &ref, segment_packed_size(segment));
        if (seen % COUNT_AT_ONCE || !store->running)
            continue;
        if (!*waited)
            meta_put(store->meta, touched, span_of_text("counting"));
        *waited = true;
        meta_breathe(store->meta);
    }
    return !*waited || (meta_get(store->meta, touched, &mark) && mark.size);
}

/* Any bytes that have died since the last count are taken for those that upkeep copied. */
static void note_deaths(struct store *store, const struct segment *segment, uint32_t live)
{
    uint64_t died =
        left_after(segment_packed_size(segment) - live, segment_dead_bytes(store, segment));

    store->copied_bytes = left_after(store->copied_bytes, died);
}

/* Returns false if the segment must be looked at again. */
static bool recount(struct store *store, uint64_t id)
{
    struct segment segment;
    struct tally tally = {0};
    bool waited = false, exists = segment_get(store, id, &segment);
    bool is_exact = !exists || count_live(store, &segment, &tally, &waited);

    /* One that is not sealed yet is touched again when it is. */
    if (!exists || (waited && !segment_get(store, id, &segment))) {
        set_counts(store, id, 0, (struct tally){0});
        return true;
    }
    if (store->copied_bytes)
        note_deaths(store, &segment, tally.all.bytes);
    bool referenced = (tally.all.bytes > 0 && is_exact) || segment_is_referenced(store, id);
    if (!referenced && store->running && store->meta->writable && !segment_is_pinned(store, id)) {
        segment_delete(store, &segment);
        set_counts(store, id, 0, (struct tally){0});
        doom(store, &segment, FIRST_SHARDS(segment.code->shards), store->meta->changes);
        return true;
    }
    set_counts(store, id, segment_packed_size(&segment), tally);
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

/* A copy may be packed into more bytes than it leaves dead. */
static void end_counting(struct store *store)
{
    struct scan touched = scan_under(key_of(KEY_TOUCHED));

    if (store->copied_bytes && !scan_next(store->meta->index, &touched))
        store->copied_bytes = 0;
}

void liveness_count(struct store *store)
{
    count_from(store, 0, INT64_MAX);
    end_counting(store);
}

void liveness_count_until(struct store *store, int64_t deadline)
{
    bool from_start = !store->count_from;

    store->count_from = count_from(store, store->count_from, deadline);
    store->reclaim_wanted |= store->count_from || !from_start;
    end_counting(store);
}
