#include "pool/follow.h"

#include <errno.h>

#include "base/clock.h"
#include "base/thread.h"
#include "pool/cache.h"

#define IMPATIENCE (600 * SECOND)
#define SURE_TRIES 3 /* A member may have come, or gone, since each was begun. */

int follow_reopen(struct pool *pool, struct pool **fresh, struct why *why)
{
    mutex_lock(&pool->meta->lock);
    struct settings settings = roster_settings(pool->meta, true);
    struct commit_header shown = pool->meta->head;
    bool has_failed = index_error(pool->meta->index);
    mutex_unlock(&pool->meta->lock);
    cache_give_way(pool);
    int error = pool_open(&settings, &pool->options, fresh, why);
    settings_free(&settings);
    if (error || commit_compare(&(*fresh)->meta->head, &shown) > (has_failed ? -1 : 0))
        return error;
    pool_abandon(*fresh);
    return FAIL(why, -EAGAIN, "the backends show nothing newer yet");
}

static bool may_be_cached(const struct meta *meta)
{
    FOR_EACH_SITE(site, meta)
        if (site->space.is_remote)
            return true;
    return false;
}

/*
 * A shard goes only after the commit that frees it, but a cache may hide that for a while. It may
 * also hide a member that has come, or that one has left. That looks like real loss, so there is no
 * wait for it soon after one that was in vain.
 */
bool follow_is_worth_rereading(struct pool *pool, struct reread *reread)
{
    struct meta *meta = pool->meta;
    bool lacked_files = reread->missing_files != pool->store->missing_files;
    bool may_learn_more = reread->commit != meta->head.number || pool->follow.tail.is_lost ||
                          pool->follow.tail.newest > meta->head.number || may_be_cached(meta);

    if (!reread->tries++)
        reread->deadline = clock_now() + settings_longest_wait(&meta->settings);
    reread->missing_files = pool->store->missing_files;
    reread->commit = meta->head.number;
    if (clock_now() >= reread->deadline)
        pool->follow.impatient_until = clock_now() + IMPATIENCE;
    return reread->tries <= SURE_TRIES ||
           (may_learn_more && clock_now() < reread->deadline &&
            (lacked_files || clock_now() >= pool->follow.impatient_until));
}

struct lag follow_lag(const struct pool *pool)
{
    return (struct lag){left_after(pool->follow.tail.newest, pool->meta->head.number),
                        clock_now() - pool->follow.level_at};
}
