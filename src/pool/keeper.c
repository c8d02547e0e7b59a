#include "pool/keeper.h"

#include <errno.h>

#include "base/clock.h"
#include "meta/checkpoint.h"
#include "meta/journal.h"
#include "meta/journal_copies.h"
#include "meta/owner.h"
#include "meta/presence.h"
#include "pool/activity.h"
#include "pool/keys.h"
#include "pool/membership.h"
#include "pool/spares.h"
#include "store/space.h"
#include "store/write.h"

/* `rm -r` passes through states that are best left alone, so each must be seen twice. */
static bool has_lasted(const struct pool *pool, int64_t since)
{
    return pool->eager || clock_now() - since > pool->meta->tick * 5 / 4;
}

static void tend_present(struct pool *pool, struct member *member)
{
    struct meta *meta = pool->meta;

    if (clock_now() < member->retry_at && !pool->eager)
        return;
    /* Better to learn of a successor now than after accepting writes that cannot be saved. */
    if (member->lacks_note && member->claimed) {
        member->lacks_note = false;
        if (owner_check(meta, member) == -ESTALE)
            return;
    }
    if (member->rotten_since && has_lasted(pool, member->rotten_since)) {
        int error = meta_write_label(meta, member_target(member), NULL);
        if (error) {
            member_fail(meta, member, error);
            return;
        }
        log_note("backend %s: its label was damaged, and is written anew", member->name);
        member->rotten_since = 0;
        member->needs_inventory = true;
    }
    if (member->has_other_keys && member->site && keys_copy_to(meta, member))
        return;
    if (member_is_active(member) && member->site && !member->current && !member->rotten_since)
        (void)journal_copy_catch_up(meta, member); /* It sets its own back-off. */
}

/* Failures here leave the member missing, and are tried again at the next round. */
static void replace_absent(struct pool *pool, struct member *member)
{
    struct meta *meta = pool->meta;
    struct site *home = member->site ? NULL : member_home(meta, member);
    struct member *newcomer = NULL;

    if (home && home->state == SITE_DELETED && member_is_overdue(pool, member) &&
        meta_finish(meta, probe_recreate(home->backend, home->seen_mount)) == 0)
        presence_refresh(meta, INT64_MAX);
    if (home && home->state == SITE_BLANK) {
        if (has_lasted(pool, home->state_since) &&
            membership_prepare(pool, home, member->name, &newcomer))
            newcomer = NULL;
    } else if (member_is_overdue(pool, member)) {
        newcomer = spare_find(pool);
    }
    if (newcomer && membership_change(pool, newcomer, member, false) == 0)
        log_note("backend %s is being rebuilt in %s", member->name,
                 member_home(meta, newcomer) ? member_home(meta, newcomer)->settings.path
                                             : "its place");
}

/*
 * A label of ours under a section without a member is an `add` or a `replace` that was cut short.
 * A new disk in the place of one that a spare took over from is the next spare.
 */
static void tend_vacant_site(struct pool *pool, struct site *site)
{
    const struct member *namesake = roster_member_named(pool->meta, site->settings.name);

    if (site->retired || site->state != SITE_BLANK || !has_lasted(pool, site->state_since))
        return;
    if (namesake ? member_is_spare(namesake) && !namesake->site
                 : spare_took_over_from(pool->meta, site))
        (void)membership_add_spare(pool, site);
    else if (!namesake && !id_is_zero(&site->unjoined))
        (void)membership_admit(pool, site);
}

static bool is_vacated(const struct pool *pool, const struct member *member)
{
    return !layouts_refer_to(pool->store, member->number) && !member->incoming;
}

/* A member that is leaving goes once its shards have moved, and so does a wiped one's directory. */
static void see_off(struct pool *pool, struct member *member)
{
    if (!is_vacated(pool, member))
        return;
    if (!member->left)
        (void)membership_change(pool, NULL, member, true);
    /* Before the commit, so that it holds the last move; and after it, since it waits. */
    if (member->left && is_vacated(pool, member) && store_commit(pool->store) == 0 &&
        is_vacated(pool, member) && member->site) {
        struct target target = member_target(member);
        (void)meta_finish(pool->meta, label_erase(target));
        member_detach(pool->meta, member);
    }
}

static int commit_for_checkpoint(void *store)
{
    return store_commit(store);
}

static void checkpoint_if_due(struct pool *pool, bool idle)
{
    struct meta *meta = pool->meta;

    if (!journal_has_quorum(meta) || clock_now() < pool->checkpoint_retry_at ||
        !checkpoint_is_due(meta, idle))
        return;
    if (checkpoint_write(meta, commit_for_checkpoint, pool->store))
        pool->checkpoint_retry_at = clock_now() + 5 * meta->tick;
    shares_refresh(pool->store);
}

void keeper_checkpoint_if_due(struct pool *pool, bool idle)
{
    pool_begin(pool, &pool->keeping);
    checkpoint_if_due(pool, idle);
    pool_end(pool, &pool->keeping);
}

bool keeper_trim_reserves(struct pool *pool)
{
    pool_begin(pool, &pool->keeping);
    bool trimmed = shares_trim_reserves(pool->store);
    pool_end(pool, &pool->keeping);
    return trimmed;
}

void keeper_round(struct pool *pool)
{
    struct meta *meta = pool->meta;

    pool_begin(pool, &pool->keeping);
    FOR_EACH_MEMBER(member, meta)
        if (meta->writable && member->site && member->recorded && !member->left)
            tend_present(pool, member);
    checkpoint_if_due(pool, clock_now() - meta->last_change_at > meta->tick / 4);
    FOR_EACH_MEMBER(member, meta) {
        if (!journal_has_quorum(meta) || pool->stopping)
            break;
        if (member->flags & MEMBER_LEAVING || (member->left && member->husk && member->site))
            see_off(pool, member);
        else if (member_is_active(member) && !member->current && !(member->flags & MEMBER_OFFLINE))
            replace_absent(pool, member);
    }
    FOR_EACH_SITE(site, meta)
        if (journal_has_quorum(meta) && !pool->stopping)
            tend_vacant_site(pool, site);
    if (journal_has_quorum(meta)) {
        session_record_code(meta);
        pack_record_feature(pool->store);
        shares_find_fellows(pool->store);
    }
    space_look(pool->store);
    /* Space that a reserve gave up to a write in progress must not be taken back from under it. */
    if (!pool->store->sealing && !pool->compacting)
        shares_tend_reserves(pool->store);
    pool_end(pool, &pool->keeping);
}

void keeper_refresh(struct pool *pool)
{
    presence_refresh(pool->meta, INT64_MAX);
    keeper_round(pool);
}

bool member_inventory_is_due(const struct pool *pool, const struct member *member)
{
    /* Files that were in use when last seen get another look once the pool is quiet, or in time. */
    bool again = TAILQ_EMPTY(&pool->store->pins) || clock_now() >= member->inventory_again_at;

    return member->site && member->joined && !member->faulted && !pool->meta->follows &&
           (member->needs_inventory || (member->inventory_incomplete && again));
}

bool inventory_is_due(const struct pool *pool)
{
    FOR_EACH_MEMBER(member, pool->meta)
        if (member_inventory_is_due(pool, member))
            return true;
    return pool->taking_inventory;
}
