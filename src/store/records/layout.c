#include "store/records/layout.h"

#include <string.h>

#include "code/tolerance.h"
#include "store/records/shard.h"

void layout_count(struct store *store, const struct segment *segment, int sign)
{
    unsigned shards = segment->code->shards;
    uint64_t times = (uint64_t)(int64_t)sign;
    struct buffer key = {0};

    put_int(&key, segment->code_number, 4);
    put_int(&key, segment->flags, 1);
    put_bytes(&key, segment->places, shards * sizeof(segment->places[0]));
    struct layout *layout = map_get(&store->layouts, buffer_span(&key));
    if (!layout) {
        layout = xcalloc(1, sizeof(*layout));
        layout->code = segment->code;
        layout->flags = segment->flags;
        memcpy(layout->places, segment->places, shards * sizeof(segment->places[0]));
        map_put(&store->layouts, buffer_span(&key), layout);
    }
    layout->segments += times;
    layout->data_bytes += times * segment->length;
    layout->shard_bytes += times * shard_file_size(segment_shard_size(segment));
    for (unsigned shard = 0; shard < shards; shard++)
        layout->plain_bytes[shard] += times * segment_plain_size(segment, shard);
    store->segments += times;
    store->sealed_bytes += times * segment->length;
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
