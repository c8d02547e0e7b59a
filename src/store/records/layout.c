#include "store/records/layout.h"

#include <string.h>

#include "code/tolerance.h"
#include "store/records/shard.h"

/* Makes it if there is none. The caller frees the key. */
static struct layout *layout_like(struct store *store, const struct segment *segment,
                                  struct buffer *key)
{
    size_t size = segment->code->shards * sizeof(segment->places[0]);

    put_int(key, segment->code_number, 4);
    put_int(key, segment->flags, 1);
    put_bytes(key, segment->places, size);
    struct layout *layout = map_get(&store->layouts, buffer_span(key));
    if (!layout) {
        layout = xcalloc(1, sizeof(*layout));
        layout->code_number = segment->code_number;
        layout->code = segment->code;
        layout->flags = segment->flags;
        memcpy(layout->places, segment->places, size);
        map_put(&store->layouts, buffer_span(key), layout);
    }
    return layout;
}

static void encode_layout(struct span key, void *value, void *out)
{
    const struct layout *layout = value;

    put_int(out, layout->code_number, 4);
    put_int(out, layout->flags, 1);
    for (unsigned shard = 0; shard < layout->code->shards; shard++) {
        put_int(out, layout->places[shard].member, 4);
        put_int(out, layout->places[shard].state, 1);
    }
    put_int(out, layout->segments, 8);
    put_int(out, layout->data_bytes, 8);
    put_int(out, layout->shard_bytes, 8);
    for (unsigned shard = 0; shard < layout->code->shards; shard++)
        put_int(out, layout->plain_bytes[shard], 8);
}

void layouts_encode(const struct store *store, struct buffer *out)
{
    put_int(out, store->dead_bytes, 8);
    put_int(out, store->held_bytes, 8);
    put_int(out, store->saved_by_compression, 8);
    put_int(out, store->layouts.count, 8);
    map_each(&store->layouts, encode_layout, out);
}

static void decode_layout(struct store *store, struct reader *reader)
{
    struct segment like = {.code_number = (uint32_t)take_int(reader, 4)};
    struct buffer key = {0};

    like.flags = (unsigned)take_int(reader, 1);
    reader->failed |= like.code_number < 1 || like.code_number > store->codes.count;
    if (reader->failed)
        return;
    like.code = store->codes.items[like.code_number - 1];
    for (unsigned shard = 0; shard < like.code->shards; shard++) {
        like.places[shard].member = (uint32_t)take_int(reader, 4);
        like.places[shard].state = (enum shard_state)take_int(reader, 1);
        reader->failed |= !roster_member(store->meta, like.places[shard].member);
    }
    struct layout *layout = layout_like(store, &like, &key);
    store->segments += layout->segments = take_int(reader, 8);
    store->sealed_bytes += layout->data_bytes = take_int(reader, 8);
    layout->shard_bytes = take_int(reader, 8);
    for (unsigned shard = 0; shard < like.code->shards; shard++)
        layout->plain_bytes[shard] = take_int(reader, 8);
    reader->failed |= !layout->segments;
    buffer_free(&key);
}

void layouts_decode(struct store *store, struct reader *reader)
{
    store->dead_bytes = take_int(reader, 8);
    store->held_bytes = take_int(reader, 8);
    store->saved_by_compression = take_int(reader, 8);
    for (uint64_t left = take_int(reader, 8); left > 0 && !reader->failed; left--)
        decode_layout(store, reader);
}

void layouts_clear(struct store *store)
{
    map_clear(&store->layouts, free);
    store->segments = store->sealed_bytes = store->saved_by_compression = 0;
}

void layout_count(struct store *store, const struct segment *segment, int sign)
{
    unsigned shards = segment->code->shards;
    uint64_t times = (uint64_t)(int64_t)sign;
    struct buffer key = {0};
    struct layout *layout = layout_like(store, segment, &key);

    layout->segments += times;
    layout->data_bytes += times * segment_packed_size(segment);
    layout->shard_bytes += times * shard_file_size(segment_shard_size(segment));
    for (unsigned shard = 0; shard < shards; shard++)
        layout->plain_bytes[shard] += times * segment_plain_size(segment, shard);
    store->segments += times;
    store->sealed_bytes += times * segment_packed_size(segment);
    store->saved_by_compression += times * (segment->length - segment_packed_size(segment));
    if (!layout->segments)
        free(map_remove(&store->layouts, buffer_span(&key)));
    buffer_free(&key);
}

static void collect(struct span key, void *layout, void *list)
{
    ARRAY_PUSH(*(layout_list *)list, layout);
}

layout_list layouts_all(const struct store *store)
{
    layout_list list = {0};

    map_each(&store->layouts, collect, &list);
    return list;
}

struct safety safety_of(const struct store *store, struct code *code,
                        const struct shard_place *places)
{
    struct safety safety = {0};
    shard_set awaited = 0;

    for (unsigned shard = 0; shard < code->shards; shard++) {
        const struct member *member = roster_member(store->meta, places[shard].member);
        if (!member->site && places[shard].state != SHARD_ABSENT && member_is_awaited(member))
            awaited |= SHARD(shard);
        if (!member->site || places[shard].state == SHARD_ABSENT)
            continue;
        safety.readable |= SHARD(shard);
        if (places[shard].state == SHARD_PRESENT && !member->faulted && !member->left)
            safety.sound |= SHARD(shard);
    }
    safety.margin = code_margin(code, safety.sound);
    safety.decodable = safety.margin >= 0 || code_margin(code, safety.readable) >= 0;
    safety.recoverable =
        safety.decodable || (awaited && code_margin(code, safety.readable | awaited) >= 0);
    return safety;
}

struct usage layouts_usage(const struct store *store, uint32_t member)
{
    layout_list layouts = layouts_all(store);
    struct usage usage = {0};

    FOR_EACH_ITEM(item, layouts) {
        const struct layout *layout = *item;
        for (unsigned shard = 0; shard < layout->code->shards; shard++) {
            if (layout->places[shard].member != member)
                continue;
            if (layout->places[shard].state != SHARD_PRESENT)
                usage.unsound_bytes += layout->shard_bytes;
            if (layout->places[shard].state != SHARD_ABSENT) {
                usage.files += layout->segments;
                usage.stored_bytes += layout->shard_bytes;
                usage.plain_bytes += layout->plain_bytes[shard];
            }
        }
    }
    free(layouts.items);
    return usage;
}

bool layouts_refer_to(const struct store *store, uint32_t member)
{
    struct usage usage = layouts_usage(store, member);

    return usage.stored_bytes || usage.unsound_bytes;
}
