#include "store/records/references.h"

#include "base/thread.h"

static struct key backref_key(const struct backref *ref)
{
    struct key key = key_pair(KEY_BACKREF, ref->segment, ref->offset);

    key_add_int(&key, ref->inode);
    key_add_int(&key, ref->file_offset);
    return key;
}

void backref_add(struct store *store, const struct backref *ref)
{
    uint8_t length[4];

    store_be(length, ref->length, 4);
    meta_put(store->meta, backref_key(ref), span_of(length, 4));
}

void backref_remove(struct store *store, const struct backref *ref)
{
    meta_delete(store->meta, backref_key(ref));
    segment_recount_later(store, ref->segment);
}

struct scan backref_scan(uint64_t segment)
{
    return scan_under(key_numbered(KEY_BACKREF, segment));
}

struct scan backref_scan_from(uint64_t segment, uint32_t offset)
{
    return scan_from(key_pair(KEY_BACKREF, segment, offset), 9);
}

bool backref_next(struct store *store, struct scan *scan, struct backref *ref)
{
    if (!scan_next(store->meta->index, scan))
        return false;
    *ref = (struct backref){.segment = key_number(&scan->key, 0),
                            .offset = (uint32_t)key_number(&scan->key, 1),
                            .length = (uint32_t)load_be(scan->value.data, 4),
                            .inode = key_number(&scan->key, 2),
                            .file_offset = key_number(&scan->key, 3)};
    return true;
}

bool segment_is_referenced(struct store *store, uint64_t segment)
{
    struct scan scan = backref_scan(segment);

    return scan_next(store->meta->index, &scan) || index_error(store->meta->index);
}

void pin_add(struct store *store, struct pin *pin, uint64_t segment)
{
    pin->segment = segment;
    TAILQ_INSERT_TAIL(&store->pins, pin, link);
}

void pin_remove(struct store *store, struct pin *pin)
{
    TAILQ_REMOVE(&store->pins, pin, link);
}

bool segment_is_pinned(const struct store *store, uint64_t segment)
{
    const struct pin *pin;

    TAILQ_FOREACH(pin, &store->pins, link)
        if (pin->segment == segment)
            return true;
    return false;
}

void store_want_reclaim(struct store *store)
{
    if (!store->reclaim_wanted)
        cond_signal(&store->reclaim_work);
    store->reclaim_wanted = true;
}

void segment_recount_later(struct store *store, uint64_t segment)
{
    struct key key = key_numbered(KEY_TOUCHED, segment);

    struct span mark;

    /* One with a value is being counted, and that count is now out of date. */
    if (!meta_get(store->meta, key, &mark) || mark.size)
        meta_put(store->meta, key, span_of("", 0));
    store_want_reclaim(store);
}
