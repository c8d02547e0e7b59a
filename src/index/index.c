#include "index/index.h"

#include <errno.h>
#include <string.h>

#include "index/state.h"
#include "index/vfs.h"

int index_error(const struct index *index)
{
    return index->error || tree_error(index->tree) ? -EIO : 0;
}

uint64_t index_bytes(const struct index *index)
{
    uint64_t records = tree_journalled_bytes(index->tree);

    return records + records / 4 + PAGE_BYTES;
}

uint64_t index_cache_bytes(const struct index *index)
{
    return MIN(index_bytes(index), (uint64_t)CACHED_PAGES * PAGE_BYTES);
}

void index_set_refill(struct index *index, int (*refill)(void *context), void *context)
{
    index->refill = refill;
    index->refill_context = context;
}

static void refill(struct index *index)
{
    index->refilling = true;
    index_empty(index);
    int error = index->refill(index->refill_context);
    index->error = tree_error(index->tree) ? 0 : error;
    index->refilling = false;
}

/* After a call that may have failed: returns whether to make it again. */
static bool was_refilled(struct index *index)
{
    if (index->refilling || index->error || !tree_error(index->tree))
        return false;
    while (!index->error && tree_error(index->tree)) {
        log_error("the index in %s is damaged, and is made again from the journal: %s",
                  index->directory ? index->directory : "memory",
                  strerror(-tree_error(index->tree)));
        index->faults++;
        index->failures++;
        /* Pages in memory are never bad, so trying again would not end. */
        if (index->refill && index->mode != INDEX_IN_MEMORY)
            refill(index);
        else
            index->error = -EIO;
    }
    return !index->error;
}

void index_fail(struct index *index)
{
    index->faults += !index_error(index);
    index->error = -EIO;
}

void index_condemn(struct index *index)
{
    if (index_error(index))
        return;
    index->faults++;
    refill(index);
    was_refilled(index);
}

bool index_get(struct index *index, struct span key, struct span *value)
{
    bool found;

    do
        found = !index->error && tree_get(index->tree, key, value);
    while (was_refilled(index));
    return found;
}

/* A refill has all that is journalled, even this change. So a value is needed again only if not. */
void index_put(struct index *index, struct span key, struct span value)
{
    do
        if (!index->error)
            tree_put(index->tree, key, value);
    while (was_refilled(index) && !key_is_journalled(key));
}

void index_delete(struct index *index, struct span key)
{
    do
        if (!index->error)
            tree_delete(index->tree, key);
    while (was_refilled(index));
}

bool index_tidy(struct index *index)
{
    bool more = !index->error && tree_tidy(index->tree);

    return was_refilled(index) || more;
}

struct scan scan_from(struct key from, size_t prefix)
{
    return (struct scan){.key = from, .prefix = prefix};
}

struct scan scan_under(struct key prefix)
{
    return scan_from(prefix, prefix.size);
}

static bool scan_move(struct index *index, struct scan *scan, enum seek how)
{
    struct span key, value;
    bool found;

    do
        found = !index->error &&
                tree_seek(index->tree, how, key_span(&scan->key), scan->prefix, &key, &value);
    while (was_refilled(index));
    if (!found || key.size < scan->prefix || memcmp(key.data, scan->key.bytes, scan->prefix) != 0)
        return false;
    memcpy(scan->key.bytes, key.data, key.size);
    scan->key.size = key.size;
    scan->value = value;
    scan->started = true;
    return true;
}

bool scan_next(struct index *index, struct scan *scan)
{
    return scan_move(index, scan, scan->started ? SEEK_AFTER : SEEK_AT_OR_AFTER);
}

bool scan_floor(struct index *index, struct scan *scan)
{
    return scan_move(index, scan, SEEK_AT_OR_BEFORE);
}
