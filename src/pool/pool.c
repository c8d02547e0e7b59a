#include "pool/pool.h"

#include <errno.h>

#include "base/clock.h"
#include "base/thread.h"
#include "fs/derive.h"
#include "index/state.h"
#include "pool/cache.h"
#include "pool/catch_up.h"
#include "pool/keeper.h"
#include "pool/keys.h"
#include "snapshot/rollback.h"
#include "store/space.h"
#include "store/write.h"

/*
 * A busy writer can spoil a reading with each checkpoint until it is fenced, then with the commits
 * that it made meanwhile, and once more with the one that it had in flight.
 */
#define READING_ATTEMPTS 10
#define COUNTING_PATIENCE (100 * MILLISECOND)
#define INDEX_ATTEMPTS 5 /* It is in memory before the last. */

/* Frees it, with the lock held on entry. */
static void destroy(struct pool *pool)
{
    if (pool->store)
        store_stop(pool->store);
    tail_free(&pool->follow.tail);
    cache_end(pool);
    mutex_unlock(&pool->meta->lock);
    fs_free(pool->fs);
    store_free(pool->store);
    meta_free(pool->meta);
    cond_destroy(&pool->turn);
    map_clear(&pool->announced.backends, free);
    free(pool->threads.items);
    free(pool);
    blob_release_spares();
}

static int begin_writing(struct pool *pool, struct recovery *recovery, struct why *why)
{
    struct meta *meta = pool->meta;
    int error = session_open(meta, recovery, pool->options.permissions, why);

    if (pool->options.access == POOL_WRITE_IF_ABLE && !meta->diverged &&
        (error == -EROFS || error == -EUCLEAN)) {
        meta->read_only_reason = *why;
        meta->stopped = false;
        /* Changes that were never committed are of no concern to a reader. */
        meta->durable_changes = meta->changes;
        return 0;
    }
    if (error)
        return error;
    pool->store->relieve = pool->options.relieve;
    pool->store->relieve_context = pool;
    pack_record_feature(pool->store);
    store_start(pool->store);
    shares_find_fellows(pool->store);
    return 0;
}

static int open_layers(struct pool *pool, const struct recovery *recovery, struct why *why)
{
    struct meta *meta = pool->meta;
    int error = store_open(meta, &pool->store, why);

    if (error)
        return error;
    pool->fs = fs_open(pool->store);
    error = recovery->resumed ? derive_catch_up(pool->fs, &recovery->before)
                              : derive_keys_and_totals(pool->fs, recovery->progress);
    if (error == -EBADMSG)
        index_fail(meta->index);
    if (!error)
        fs_settle(pool->fs, recovery->resumed ? clock_now() + COUNTING_PATIENCE : INT64_MAX);
    if (error || index_error(meta->index))
        return FAIL(why, error ? error : -EIO, "the index failed");
    pool->rewound = recovery->rewound;
    pool->closed_cleanly = meta->head.flags & COMMIT_CLOSES;
    cache_begin(pool, recovery->resumed && index_stamp(meta->index)->from == meta->head.number);
    return 0;
}

static int begin_following(struct pool *pool, struct why *why)
{
    stale_list stale = {0};

    pool->follow.level_at = clock_now();
    (void)pool_catch_up(pool, &stale); /* What it has is sound, and the next call meets the same. */
    stale_list_free(&stale);
    if (meta_counter(pool->meta, COUNTER_ROLLBACK))
        return FAIL(why, -EBUSY,
                    "a rollback is under way; wait for it, or if it was cut short, mount the pool "
                    "for writing");
    return 0;
}

static int load(struct pool *pool, bool thorough, struct why *why)
{
    const struct pool_options *options = &pool->options;
    struct meta *meta = pool->meta;
    struct recovery recovery = {.only = options->only,
                                .for_writer = options->access != POOL_READ,
                                .past_gap = options->past_gap,
                                .thorough = thorough,
                                .until = options->until,
                                .must_resume = options->index_mode == INDEX_VIEW,
                                .progress = options->progress};
    int error = recover(meta, &recovery, why);

    if (!error && meta->diverged && !options->despite_divergence)
        error = FAIL(why, -EUCLEAN, "%s", meta->read_only_reason.text);
    if (!error)
        error = open_layers(pool, &recovery, why);
    if (!error && options->access != POOL_READ)
        error = begin_writing(pool, &recovery, why);
    if (!error && meta->follows)
        error = begin_following(pool, why);
    if (!error)
        (void)rollback_finish(pool->fs, options->progress); /* Its last commit can wait. */
    if (!error && index_error(meta->index))
        error = FAIL(why, -EIO, "the index failed");
    recovery_free(&recovery);
    pool->options.progress = (struct progress){0};
    return error;
}

/* Returns with the lock held. */
static struct pool *pool_new(const struct settings *settings, const struct pool_options *options,
                             struct index *index)
{
    struct pool *pool = xcalloc(1, sizeof(*pool));
    bool follows = !id_is_zero(&options->follower);
    struct secret *key = options->keyholder ? options->keyholder->master : NULL;
    struct index_place place = {options->index_mode, options->disk, settings->index_dir,
                                follows ? options->follower : settings->pool, key};

    pool->options = *options;
    pool->meta =
        meta_new(options->disk, settings, options->host, index ? index : index_open(&place));
    pool->meta->tick = options->tick ? options->tick : pool->meta->tick;
    pool->meta->spares_none = options->spares_none;
    pool->meta->follows = follows;
    pool->meta->key = secret_hold(key);
    if (key)
        pool->meta->keys = options->keyholder->ring;
    if (options->thresholds.large_file)
        pool->meta->thresholds = options->thresholds;
    cond_init(&pool->turn);
    mutex_lock(&pool->meta->lock);
    return pool;
}

/* Emptied, and with its count of faults, for the next try. */
static struct index *take_index(struct pool *pool)
{
    struct index *index = pool->meta->index;

    if (pool->store)
        store_stop(pool->store);
    cache_end(pool);
    pool->meta->index = NULL;
    index_empty(index);
    return index;
}

static int open_unlocked(const struct settings *settings, const struct pool_options *given,
                         struct pool **opened, struct why *why)
{
    struct pool_options options = *given;
    bool thorough = options.only || options.past_gap || options.never_refills;
    bool follows = !id_is_zero(&options.follower);
    struct index *index = NULL;

    if ((options.only || options.past_gap) && options.index_mode == INDEX_KEPT)
        options.index_mode = INDEX_SCRATCH;
    thorough &= options.index_mode != INDEX_VIEW;
    for (unsigned readings = 0, failures = 0;;) {
        struct pool *pool = pool_new(settings, &options, index);
        int error = load(pool, thorough, why);
        if (!error) {
            mutex_unlock(&pool->meta->lock);
            *opened = pool;
            return 0;
        }
        bool is_view = options.index_mode == INDEX_VIEW,
             damaged = index_health(pool->meta->index).faults > 0;
        index = !is_view && index_error(pool->meta->index) && ++failures < INDEX_ATTEMPTS
                    ? take_index(pool)
                    : NULL;
        destroy(pool);
        if (is_view)
            return damaged ? -EBADMSG : -ESTALE;
        bool is_outrun = error == -EAGAIN || (follows && (error == -ENODATA || error == -ERESTART));
        if (error == -ERESTART && !thorough)
            thorough = true;
        else if (is_outrun && ++readings < READING_ATTEMPTS)
            clock_sleep(readings * 10 * MILLISECOND);
        else if (!index)
            return error;
    }
}

int pool_open(const struct settings *settings, const struct pool_options *options,
              struct pool **opened, struct why *why)
{
    bool has_key = options->keyholder && options->keyholder->master;
    int error = has_key || !settings_expect_key(settings)
                    ? open_unlocked(settings, options, opened, why)
                    : -ENOKEY;

    if (error != -ENOKEY || has_key)
        return error;
    error = keys_unlock(settings, options, options->keyholder, why);
    return error ? error : open_unlocked(settings, options, opened, why);
}

int pool_identify(struct settings *settings, const struct pool_options *options, struct why *why)
{
    if (!id_is_zero(&settings->pool))
        return 0;
    struct meta *meta = meta_new(options->disk, settings, options->host, NULL);
    mutex_lock(&meta->lock);
    int error = recover_pool_id(meta, why);
    mutex_unlock(&meta->lock);
    settings->pool = meta->settings.pool;
    meta_free(meta);
    return error;
}

void pool_await_backends(const struct settings *settings, const struct pool_options *options,
                         int64_t deadline)
{
    unsigned needed = settings_members_needed(settings, settings_member_count(settings));
    struct meta *meta = meta_new(options->disk, settings, options->host, NULL);

    mutex_lock(&meta->lock);
    while (recover_count_present(meta) < needed && clock_now() < deadline)
        cond_wait_until(&meta->news, &meta->lock, clock_now() + meta->tick / 10);
    mutex_unlock(&meta->lock);
    meta_free(meta);
}

void pool_interrupt(struct pool *pool)
{
    mutex_lock(&pool->meta->lock);
    pool->stopping = true;
    cond_broadcast(&pool->meta->news);
    cond_broadcast(&pool->turn);
    mutex_unlock(&pool->meta->lock);
}

static void stop_upkeep(struct pool *pool)
{
    pool_interrupt(pool);
    FOR_EACH_ITEM(thread, pool->threads)
        thread_join(*thread);
    mutex_lock(&pool->meta->lock);
    pool->threads.count = 0;
}

void pool_stop_upkeep(struct pool *pool)
{
    stop_upkeep(pool);
    pool->stopping = false;
    mutex_unlock(&pool->meta->lock);
}

/* Bytes that a commit has carried are safe even if they cannot be sealed now. */
static int flush(struct pool *pool, int64_t patience)
{
    int64_t deadline = clock_now() + patience;
    int error = store_seal_all(pool->store) ? store_commit(pool->store) : 0;

    while (error && !pool->meta->stopped && clock_now() < deadline) {
        mutex_unlock(&pool->meta->lock);
        clock_sleep(pool->meta->tick / 2);
        mutex_lock(&pool->meta->lock);
        keeper_refresh(pool);
        error = store_seal_all(pool->store) ? store_commit(pool->store) : 0;
    }
    return error;
}

static int end_writing(struct pool *pool, int64_t patience, struct why *why)
{
    struct meta *meta = pool->meta;
    int error = pool->store->running ? flush(pool, patience) : 0;

    if (error)
        return FAIL(why, error, "%s",
                    meta->stopped      ? meta->read_only_reason.text
                    : error == -ENOSPC ? "the backends are full"
                                       : "too few backends are there");
    /* All is safe by now. What follows only tidies up, and the next mount would do it too. */
    if (meta->writable && reclaim_now(pool->store) == 0) {
        pack_record_feature(pool->store);
        pool->checkpoint_retry_at = 0;
        keeper_checkpoint_if_due(pool, true);
        store_stop(pool->store);
        (void)session_close(meta, !inventory_is_due(pool));
    }
    meta->writable = false;
    store_stop(pool->store);
    cache_save(pool);
    meta->durable_changes = meta->changes;
    roster_changed(meta);
    return 0;
}

int pool_end_writing(struct pool *pool, struct why *why)
{
    mutex_lock(&pool->meta->lock);
    int error = end_writing(pool, 0, why);
    mutex_unlock(&pool->meta->lock);
    return error;
}

int pool_close(struct pool *pool, int64_t patience, struct why *why)
{
    stop_upkeep(pool);
    if (pool->store->running)
        fs_reap_unlinked(pool->fs, true);
    int error = end_writing(pool, patience, why);
    if (error)
        why_set(why, "the last changes could not be saved, and are lost: %s", why->text);
    destroy(pool);
    return error;
}

void pool_abandon(struct pool *pool)
{
    mutex_lock(&pool->meta->lock);
    pool->meta->writable = false;
    mutex_unlock(&pool->meta->lock);
    stop_upkeep(pool);
    destroy(pool);
}
