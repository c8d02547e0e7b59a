#include "pool/membership.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "meta/journal.h"
#include "meta/journal_copies.h"
#include "meta/presence.h"
#include "store/write.h"

int membership_prepare(struct pool *pool, struct site *site, const char *name,
                       struct member **candidate)
{
    struct meta *meta = pool->meta;

    /* Kept with the site, so that trying again does not use up another number. */
    if (!site->candidate || site->candidate->recorded) {
        struct id id = id_is_zero(&site->unjoined) ? id_random() : site->unjoined;
        site->candidate = roster_add_member(meta, &id, name);
    }
    struct member *member = *candidate = site->candidate;
    if (clock_now() < member->retry_at && !pool->eager)
        return -EAGAIN;
    replace_string(&member->name, name);
    member->site = site;
    member->claimed = false;
    int error = meta_write_label(meta, member_target(member), site->seen_mount);
    member->attached_at = clock_now();
    if (error) {
        member_fail(meta, member, error);
        member_detach(meta, member);
    }
    return error;
}

static void record(struct meta *meta, struct member *member)
{
    member_save(meta, member);
    if (member->site && !member->left) {
        site_record_mount(meta, member->site, member->site->seen_mount);
        member->site->state = SITE_IN_USE;
    }
    roster_changed(meta);
}

static int commit_change(struct pool *pool, struct member *newcomer, struct member *leaver,
                         bool on_purpose)
{
    struct meta *meta = pool->meta;
    /* This also sees an earlier change through, if that one is still waiting for its quorum. */
    int error = store_commit(pool->store);

    if (error)
        return error;
    journal_take_turn(meta); /* So that the commit's number is certain. */
    journal_end_turn(meta);
    /* A leaver that has come back by itself meanwhile needs no replacing. */
    if ((newcomer && !newcomer->current) || (leaver && leaver->current && !on_purpose))
        return -EIO;
    if (newcomer && !newcomer->joined) {
        newcomer->joined = meta_pending_number(meta);
        record(meta, newcomer);
    }
    if (leaver) {
        /* One that is being replaced, and still works, keeps its vote until its shards have moved.
         */
        leaver->flags |= on_purpose ? MEMBER_LEAVING : 0;
        leaver->left = newcomer && leaver->current ? 0 : meta_pending_number(meta);
        leaver->successor = newcomer ? newcomer->number : leaver->successor;
        leaver->flags &= ~(unsigned)MEMBER_OFFLINE;
        record(meta, leaver);
    }
    error = store_commit(pool->store);
    roster_changed(meta);
    return error;
}

int membership_change(struct pool *pool, struct member *newcomer, struct member *leaver,
                      bool on_purpose)
{
    int error = newcomer && !newcomer->current ? journal_copy_catch_up(pool->meta, newcomer) : 0;

    pool->store->joining = newcomer;
    if (!error)
        error = commit_change(pool, newcomer, leaver, on_purpose);
    pool->store->joining = false;
    if (newcomer && !newcomer->joined)
        member_detach(pool->meta, newcomer);
    return error;
}

int membership_add_spare(struct pool *pool, struct site *site)
{
    struct meta *meta = pool->meta;
    struct member *spare, *old = roster_member_named(meta, site->settings.name);
    int error = membership_prepare(pool, site, site->settings.name, &spare);

    if (error)
        return error;
    if (old) {
        old->left = meta_pending_number(meta);
        record(meta, old);
    }
    record(meta, spare);
    return store_commit(pool->store);
}

static struct member *member_replaced_by(const struct meta *meta, const char *name)
{
    size_t length = strlen(name) - MIN(strlen(name), strlen(REPLACEMENT_SUFFIX));
    char *stem = xmemdup(name, length);
    struct member *member =
        strcmp(name + length, REPLACEMENT_SUFFIX) == 0 ? roster_member_named(meta, stem) : NULL;

    free(stem);
    return member && member_is_active(member) ? member : NULL;
}

int membership_admit(struct pool *pool, struct site *site)
{
    struct member *newcomer;

    if (site->settings.spare)
        return membership_add_spare(pool, site);
    int error = membership_prepare(pool, site, site->settings.name, &newcomer);
    return error ? error
                 : membership_change(pool, newcomer, member_replaced_by(pool->meta, newcomer->name),
                                     true);
}
