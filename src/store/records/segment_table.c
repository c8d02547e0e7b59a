#include "store/records/segment_table.h"

#include "base/thread.h"
#include "store/records/layout.h"
#include "store/records/references.h"

enum transform {
    TRANSFORM_COMPRESSED = 1,
    TRANSFORM_ENCRYPTED = 2
};

/* No frame is empty, or longer than its data. */
static bool decode_frames(struct reader *reader, struct segment *segment)
{
    uint32_t end = 0;

    segment->compression = take_int(reader, 1);
    for (uint32_t offset = 0; offset < segment->length; offset += FRAME_SIZE) {
        uint32_t length = (uint32_t)take_int(reader, 2) + 1;
        reader->failed |= length > segment->length - offset;
        segment->frame_ends[offset / FRAME_SIZE] = end += length;
    }
    return segment->compression && !reader->failed;
}

static bool decode(struct store *store, uint64_t id, struct span value, struct segment *segment)
{
    struct reader reader = {.rest = value};
    unsigned transform = take_int(&reader, 1);

    segment->id = segment->sealing.segment = id;
    segment->flags = take_int(&reader, 1);
    segment->sealing.epoch = take_int(&reader, 8);
    take_bytes(&reader, segment->sealing.id.bytes, ID_SIZE);
    segment->code_number = take_int(&reader, 4);
    segment->length = take_int(&reader, 4);
    segment->cell_size = take_int(&reader, 4);
    segment->is_encrypted = transform & TRANSFORM_ENCRYPTED;
    segment->compression = 0;
    if (transform > (TRANSFORM_COMPRESSED | TRANSFORM_ENCRYPTED) ||
        segment->is_encrypted != (store->meta->key != NULL) || segment->code_number < 1 ||
        segment->code_number > store->codes.count)
        return false;
    segment->code = store->codes.items[segment->code_number - 1];

    uint64_t padded = (uint64_t)segment->cell_size * segment->code->columns;
    bool sound =
        segment->length >= 1 && segment->length <= SEGMENT_LIMIT && padded <= 2 * SEGMENT_LIMIT;
    for (unsigned shard = 0; shard < segment->code->shards; shard++) {
        struct shard_place *place = &segment->places[shard];
        place->member = take_int(&reader, 4);
        unsigned state = take_int(&reader, 1);
        place->state = (enum shard_state)state;
        take_bytes(&reader, segment->digests[shard].bytes, DIGEST_SIZE);
        sound = sound && state <= SHARD_SUSPECT && roster_member(store->meta, place->member);
    }
    if (sound && transform & TRANSFORM_COMPRESSED)
        sound = decode_frames(&reader, segment);
    return sound && !reader.failed && segment_stored_size(segment) <= padded;
}

static void encode(const struct segment *segment, struct buffer *value)
{
    put_int(value,
            (segment->compression ? TRANSFORM_COMPRESSED : 0) |
                (segment->is_encrypted ? TRANSFORM_ENCRYPTED : 0),
            1);
    put_int(value, segment->flags, 1);
    put_int(value, segment->sealing.epoch, 8);
    put_bytes(value, segment->sealing.id.bytes, ID_SIZE);
    put_int(value, segment->code_number, 4);
    put_int(value, segment->length, 4);
    put_int(value, segment->cell_size, 4);
    for (unsigned shard = 0; shard < segment->code->shards; shard++) {
        put_int(value, segment->places[shard].member, 4);
        put_int(value, segment->places[shard].state, 1);
        put_bytes(value, segment->digests[shard].bytes, DIGEST_SIZE);
    }
    if (segment->compression)
        put_int(value, segment->compression, 1);
    for (uint32_t offset = 0; segment->compression && offset < segment->length;
         offset += FRAME_SIZE)
        put_int(value, segment_frame_at(segment, offset).packed_length - 1, 2);
}

bool segment_get(struct store *store, uint64_t id, struct segment *segment)
{
    struct span value;

    return meta_get(store->meta, key_numbered(KEY_SEGMENT, id), &value) &&
           decode(store, id, value, segment);
}

bool segment_next(struct store *store, uint64_t after, struct segment *segment)
{
    struct scan scan = scan_from(key_numbered(KEY_SEGMENT, after), 1);

    scan.started = true;
    while (scan_next(store->meta->index, &scan))
        if (scan.key.size == 9 && decode(store, key_number(&scan.key, 0), scan.value, segment))
            return true;
    return false;
}

static void note_if_short(struct store *store, const struct segment *segment, int sign)
{
    struct key key = key_pair(KEY_SHORT, segment->length, segment->id);

    if (segment->length < SHORT_SEGMENT && sign > 0)
        meta_put(store->meta, key, span_of("", 0));
    else if (segment->length < SHORT_SEGMENT)
        meta_delete(store->meta, key);
}

struct scan short_segment_scan(void)
{
    return scan_under(key_of(KEY_SHORT));
}

bool short_segment_next(struct store *store, struct scan *scan, struct segment *segment)
{
    while (scan_next(store->meta->index, scan))
        if (segment_get(store, key_number(&scan->key, 1), segment))
            return true;
    return false;
}

void segment_derive(struct store *store, const struct key *key, struct span value, int sign,
                    bool with_totals)
{
    struct segment segment;

    if (key->size != 9 || !decode(store, key_number(key, 0), value, &segment))
        return;
    if (with_totals)
        layout_count(store, &segment, sign);
    note_if_short(store, &segment, sign);
    segment_recount_later(store, segment.id);
}

void segment_save(struct store *store, const struct segment *segment, bool early)
{
    struct key key = key_numbered(KEY_SEGMENT, segment->id);
    struct buffer value = {0};
    struct segment old;

    bool existed = segment_get(store, segment->id, &old);
    if (existed)
        layout_count(store, &old, -1);
    layout_count(store, segment, 1);
    encode(segment, &value);
    if (early)
        meta_change_early(store->meta, key, &(struct span){value.data, value.size});
    else
        meta_put(store->meta, key, buffer_span(&value));
    if (!existed) {
        note_if_short(store, segment, 1);
        segment_recount_later(store, segment->id);
    }
    buffer_free(&value);
}

void segment_delete(struct store *store, const struct segment *segment)
{
    layout_count(store, segment, -1);
    meta_delete(store->meta, key_numbered(KEY_SEGMENT, segment->id));
    note_if_short(store, segment, -1);
}

void segment_mark(struct store *store, uint64_t id, unsigned shard, uint32_t member,
                  enum shard_state state)
{
    struct segment segment;

    if (!segment_get(store, id, &segment) || segment.places[shard].member != member ||
        segment.places[shard].state == state)
        return;
    /* A file that has turned up may hold what was thought lost. */
    if (segment.places[shard].state == SHARD_ABSENT)
        segment.flags &= ~(unsigned)SEGMENT_HAS_LOSS;
    segment.places[shard].state = state;
    segment_save(store, &segment, false);
    cond_broadcast(&store->meta->news);
}

uint64_t segment_new_id(struct store *store)
{
    uint64_t id = MAX(meta_counter(store->meta, COUNTER_NEXT_SEGMENT), 1);

    meta_set_counter(store->meta, COUNTER_NEXT_SEGMENT, id + 1);
    return id;
}
