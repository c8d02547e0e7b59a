#include "pool/cache.h"

#include <errno.h>

#include "base/clock.h"
#include "base/thread.h"
#include "fs/derive.h"
#include "meta/refill.h"
#include "pool/activity.h"
#include "store/write.h"

#define BYTES_FOR_A_CHANGE 400 /* Loose bytes are quick to replay, but must be read. */
#define RETRY_TICKS 30

static int refill(void *context)
{
    struct pool *pool = context;
    int error = refill_records(pool->meta);

    return error ? error
                 : (pool->cache.recounts ? derive_keys_and_totals
                                         : derive_keys)(pool->fs, (struct progress){0});
}

void cache_condemn(struct pool *pool)
{
    pool->cache.recounts = true;
    index_condemn(pool->meta->index);
    pool->cache.recounts = false;
}

static void take_image(struct pool *pool)
{
    struct meta *meta = pool->meta;

    derive_save_totals(pool->fs);
    pool->cache.image = index_take_image(meta->index);
    pool->cache.stamp = (struct stamp){meta->head.number, meta->head.digest};
    pool->cache.records = meta->committed_records;
    pool->cache.bytes = meta->committed_bytes;
}

void cache_begin(struct pool *pool, bool is_saved)
{
    if (!pool->options.never_refills) {
        pool->meta->keeps_unwritten = true;
        index_set_refill(pool->meta->index, refill, pool);
    }
    /* Now, since a reader's own changes will spoil it. Saving it can wait. */
    if (is_saved)
        pool->cache.stamp = *index_stamp(pool->meta->index);
    else if (pool->options.index_mode == INDEX_KEPT)
        take_image(pool);
}

void cache_end(struct pool *pool)
{
    if (pool->cache.image)
        index_image_end(pool->meta->index, pool->cache.image, -ECANCELED);
    pool->cache.image = NULL;
    if (pool->meta->index)
        index_set_refill(pool->meta->index, NULL, NULL);
}

static void save_image(struct pool *pool)
{
    mutex_unlock(&pool->meta->lock);
    int error = index_image_save(pool->cache.image, &pool->cache.stamp);
    mutex_lock(&pool->meta->lock);
    index_image_end(pool->meta->index, pool->cache.image, error);
    pool->cache.image = NULL;
}

/* Whether every change in the index is in a commit, or is on its way into one. */
static bool matches_journal(const struct pool *pool)
{
    const struct meta *meta = pool->meta;

    return !meta->unwritten.changes.count && ((meta->writable && pool->store->running) ||
                                              (!meta->is_frozen && !meta->pending.changes.count));
}

static bool is_behind(struct pool *pool)
{
    return !index_health(pool->meta->index).is_saved ||
           pool->cache.stamp.from != pool->meta->head.number;
}

static void save_afresh(struct pool *pool)
{
    struct meta *meta = pool->meta;
    struct stamp before = pool->cache.stamp;
    bool may_have_changes = meta->writable;

    take_image(pool);
    if (meta->pending.changes.count)
        meta_touch(meta); /* They may all be lazy. */
    meta_breathe(meta);   /* That wrote out all of SQLite's cache. */
    bool covered = pool->cache.image && (!may_have_changes || store_commit(pool->store) == 0);
    pool->cache.stamp.until = meta->head.digest;
    if (covered) {
        save_image(pool);
        return;
    }
    if (pool->cache.image)
        index_image_end(meta->index, pool->cache.image, -ECANCELED);
    pool->cache.image = NULL;
    pool->cache.stamp = before;
}

static bool save(struct pool *pool, bool afresh)
{
    struct meta *meta = pool->meta;

    if (pool->options.index_mode != INDEX_KEPT)
        return false;
    pool_begin(pool, &pool->cache.is_busy);
    if (pool->cache.image)
        save_image(pool);
    while (index_put_back(meta->index))
        meta_breathe(meta);
    if (afresh && matches_journal(pool) && is_behind(pool))
        save_afresh(pool);
    pool_end(pool, &pool->cache.is_busy);
    return index_health(meta->index).is_saved;
}

bool cache_save(struct pool *pool)
{
    return save(pool, true);
}

void cache_save_if_due(struct pool *pool)
{
    struct meta *meta = pool->meta;
    struct cache_state *cache = &pool->cache;
    struct index_health health = index_health(meta->index);
    uint64_t many = meta->thresholds.many_changes;
    /* A small one is made again in no time. A checkpoint ends the commits that an old one needs. */
    bool due = meta_is_large(meta) &&
               (!health.is_saved || cache->stamp.from < meta->checkpoint.next_begin ||
                meta->committed_records - cache->records > many ||
                meta->committed_bytes - cache->bytes > many * BYTES_FOR_A_CHANGE);

    if (cache->is_busy || clock_now() < cache->retry_at ||
        !(due || cache->image || health.bytes_in_memory))
        return;
    uint64_t from = cache->stamp.from;
    if (!save(pool, due) || (due && from == cache->stamp.from && health.is_saved))
        cache->retry_at = clock_now() + RETRY_TICKS * meta->tick;
}

void cache_give_way(struct pool *pool)
{
    mutex_lock(&pool->meta->lock);
    cache_save(pool);
    pool_begin(pool, &pool->cache.is_busy);
    index_give_way(pool->meta->index);
    pool_end(pool, &pool->cache.is_busy);
    mutex_unlock(&pool->meta->lock);
}
