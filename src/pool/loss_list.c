#include "pool/loss_list.h"

#include <string.h>

#include "base/clock.h"
#include "store/write.h"

#define CLEARED_AT_ONCE 256 /* So few fit in what a full pool keeps for freeing. */

/* They are added and taken away at the end, so the last one's number is the count. */
uint64_t loss_list_count(struct pool *pool)
{
    struct scan scan = scan_from(key_numbered(KEY_LOSS, UINT64_MAX), 1);

    return scan_floor(pool->meta->index, &scan) ? key_number(&scan.key, 0) : 0;
}

void loss_list_add(struct pool *pool, const char *path, uint64_t bytes)
{
    uint64_t number = loss_list_count(pool) + 1;
    struct buffer value = {0};

    put_int(&value, (uint64_t)clock_wall().tv_sec, 8);
    put_int(&value, bytes, 8);
    put_bytes(&value, path, strlen(path));
    meta_put_buffer(pool->meta, key_numbered(KEY_LOSS, number), &value);
    if (number == 1)
        session_record_features(pool->meta);
}

bool loss_list_next(struct pool *pool, struct loss *loss)
{
    struct scan scan = scan_from(key_numbered(KEY_LOSS, loss->number), 1);

    replace_string(&loss->path, NULL);
    scan.started = true;
    while (scan_next(pool->meta->index, &scan)) {
        struct reader reader = {.rest = scan.value};
        loss->number = key_number(&scan.key, 0);
        loss->accepted_at = take_int(&reader, 8);
        loss->bytes = take_int(&reader, 8);
        if (scan.key.size == 9 && !reader.failed) {
            loss->path = xmemdup(reader.rest.data, reader.rest.size);
            return true;
        }
    }
    return false;
}

static bool drop_last(struct meta *meta)
{
    struct scan scan = scan_from(key_pair(KEY_LOSS, UINT64_MAX, UINT64_MAX), 1);
    bool found = scan_floor(meta->index, &scan);

    if (found)
        meta_delete(meta, scan.key);
    return found;
}

int loss_list_clear(struct pool *pool)
{
    int error = 0;

    while (!error && loss_list_count(pool)) {
        error = admit_journal(pool->store, JOURNAL_FOR_FREEING, 4 * KIB);
        for (int i = 0; !error && i < CLEARED_AT_ONCE && drop_last(pool->meta); i++)
            continue;
        if (!loss_list_count(pool))
            session_record_features(pool->meta);
        if (!error)
            error = store_throttle(pool->store);
    }
    return error;
}
