#include "upkeep/cross_check.h"

#include <errno.h>
#include <string.h>

#include "base/thread.h"
#include "fs/derive.h"
#include "fs/extent.h"
#include "pool/activity.h"
#include "pool/cache.h"

static void drop_void_backrefs(struct span key, void *value, void *fs)
{
    const struct clearing *clearing = value;
    uint64_t inode;

    memcpy(&inode, key.data, sizeof(inode));
    extents_drop_backrefs(fs, inode, clearing->from, clearing->to);
}

/* A full pool drops some back-references early, so those count on neither side. */
static void normalise(struct pool *pool)
{
    mutex_lock(&pool->meta->lock);
    FOR_EACH_ITEM(inode, pool->fs->unlinked)
        extents_drop_backrefs(pool->fs, *inode, 0, UINT64_MAX);
    map_each(&pool->fs->clearings, drop_void_backrefs, pool->fs);
    liveness_count(pool->store);
    derive_save_totals(pool->fs);
    mutex_unlock(&pool->meta->lock);
}

/* Returns the kind of the first key that differs, or 0. Without a `journal`, it only reads. */
static char first_difference(struct pool *saved, struct pool *journal, struct progress progress)
{
    static const char firsts[] = {'A', 'a'}; /* Of derived keys, and of journalled ones. */

    for (size_t i = 0; i < COUNT_OF(firsts); i++) {
        struct scan ours = scan_from(key_of((enum key_kind)firsts[i]), 0), theirs = ours;
        for (bool more = true; more && !progress_is_unwanted(progress);) {
            more = scan_next(saved->meta->index, &ours);
            if (journal && (more != scan_next(journal->meta->index, &theirs) ||
                            (more && !(span_equal(key_span(&ours.key), key_span(&theirs.key)) &&
                                       span_equal(ours.value, theirs.value)))))
                return (char)MIN(ours.key.bytes[0], theirs.key.bytes[0]);
        }
    }
    return 0;
}

/* Runs without the lock. What cannot be opened, as when a checkpoint comes between, is no verdict.
 */
static bool is_wrong(const struct settings *settings, struct pool_options options, bool has_room)
{
    struct pool *saved, *journal = NULL;
    struct why why;

    options.index_mode = INDEX_VIEW;
    int error = pool_open(settings, &options, &saved, &why);
    if (error)
        return error == -EBADMSG;
    options.index_mode = INDEX_SCRATCH;
    if (has_room && pool_open(settings, &options, &journal, &why))
        journal = NULL;
    normalise(saved);
    if (journal)
        normalise(journal);
    char kind = first_difference(saved, journal, options.progress);
    bool wrong =
        index_error(saved->meta->index) || (journal && kind && !index_error(journal->meta->index));
    if (wrong && !index_error(saved->meta->index))
        log_error("the saved index differs from the journal, first in keys of the kind '%c'", kind);
    pool_abandon(saved);
    if (journal)
        pool_abandon(journal);
    return wrong;
}

void cross_check_index(struct pool *pool)
{
    struct meta *meta = pool->meta;

    if (!cache_save(pool))
        return;
    pool_begin(pool, &pool->cache.is_busy); /* So that the saved pages stay as they are. */
    struct index_health health = index_health(meta->index);
    struct settings settings = roster_settings(meta, false);
    struct digest head = meta->head.digest;
    uint64_t generation = index_generation(meta->index);
    struct pool_options options = {.disk = meta->disk,
                                   .host = pool->options.host,
                                   .tick = meta->tick,
                                   .keyholder = pool->options.keyholder,
                                   .never_refills = true,
                                   .until = &head,
                                   .thresholds = meta->thresholds,
                                   .progress.unwanted = &pool->stopping};
    replace_string(&settings.index_dir, health.directory);
    mutex_unlock(&meta->lock);
    bool wrong = health.is_saved && is_wrong(&settings, options, health.room / 2 > health.bytes);
    settings_free(&settings);
    mutex_lock(&meta->lock);
    if (wrong && generation == index_generation(meta->index))
        cache_condemn(pool);
    pool_end(pool, &pool->cache.is_busy);
}
