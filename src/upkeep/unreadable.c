#include "upkeep/unreadable.h"

#include "base/thread.h"
#include "meta/presence.h"
#include "store/read.h"

void unreadable_note(struct map *by_inode, const struct backref *ref, uint64_t from, uint64_t to)
{
    from = MAX(from, ref->offset);
    to = MIN(to, (uint64_t)ref->offset + ref->length);
    if (from >= to)
        return;
    range_list *ranges = map_get(by_inode, KEY_OF(ref->inode));
    if (!ranges) {
        ranges = xcalloc(1, sizeof(*ranges));
        map_put(by_inode, KEY_OF(ref->inode), ranges);
    }
    ARRAY_PUSH(*ranges, (struct range){ref->file_offset + from - ref->offset, to - from});
}

static range_list read_live_ranges(struct pool *pool, struct hold *hold)
{
    struct scan scan = backref_scan(hold->segment.id);
    range_list live = {0}, lost = {0};
    struct backref ref;

    while (backref_next(pool->store, &scan, &ref))
        if (ref.offset < hold->segment.length)
            range_append(&live, ref.offset, MIN(ref.length, hold->segment.length - ref.offset));
    mutex_unlock(&pool->meta->lock);
    struct blob *scratch = blob_new(hold->segment.length);
    FOR_EACH_ITEM(range, live)
        unpack_want(hold, (uint32_t)range->offset, (uint32_t)range->length);
    hold_fetch(hold);
    FOR_EACH_ITEM(range, live)
        (void)unpack_read(hold, (uint32_t)range->offset, (uint32_t)range->length, scratch->data,
                          &lost);
    blob_drop(scratch);
    mutex_lock(&pool->meta->lock);
    free(live.items);
    return lost;
}

bool unreadable_find(struct pool *pool, uint64_t segment, struct map *by_inode)
{
    struct attempt attempt = presence_attempt(pool->meta);
    struct scan scan = backref_scan(segment);
    range_list lost = {0};
    struct backref ref;

    do {
        struct hold *hold = hold_take(pool->store, segment, HOLD_FOR_UPKEEP);
        free(lost.items);
        if (!hold)
            return false;
        lost = read_live_ranges(pool, hold);
        hold_release(hold);
    } while (lost.count && presence_await_slow(pool->meta, &attempt));
    for (size_t first = 0; by_inode && backref_next(pool->store, &scan, &ref);) {
        while (first < lost.count &&
               lost.items[first].offset + lost.items[first].length <= ref.offset)
            first++;
        for (size_t i = first; i < lost.count && lost.items[i].offset < ref.offset + ref.length;
             i++)
            unreadable_note(by_inode, &ref, lost.items[i].offset,
                            lost.items[i].offset + lost.items[i].length);
    }
    free(lost.items);
    return lost.count > 0;
}
