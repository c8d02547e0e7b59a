#include "pool/health.h"

#include "meta/journal.h"
#include "pool/backlog.h"
#include "store/space.h"

const char *pool_state_name(enum pool_state state)
{
    static const char *const names[] = {"healthy", "degraded", "rebuilding", "failed"};

    return names[state];
}

const char *backend_state_name(enum backend_state state)
{
    static const char *const names[] = {"online",  "rebuilding", "missing", "faulted",  "foreign",
                                        "offline", "removing",   "spare",   "diverged", "unused"};

    return names[state];
}

static bool is_owed_shards(const struct pool *pool, const struct member *member)
{
    if (layouts_usage(pool->store, member->number).unsound_bytes)
        return true;
    FOR_EACH_MEMBER(former, pool->meta)
        if (former->successor == member->number && layouts_refer_to(pool->store, former->number))
            return true;
    return false;
}

static void assess_absent(struct backend_health *backend)
{
    static const struct {
        enum backend_state state;
        const char *note;
    } by_site[] = {
        [SITE_UNMOUNTED] = {BACKEND_MISSING, "its disk is not mounted"},
        [SITE_DELETED] = {BACKEND_MISSING, "its directory is gone"},
        [SITE_BLANK] = {BACKEND_REBUILDING, "wiped or replaced"},
        [SITE_IN_USE] = {BACKEND_MISSING, NULL},
        [SITE_FAULTED] = {BACKEND_FAULTED, NULL},
        [SITE_FOREIGN] = {BACKEND_FOREIGN, NULL},
    };
    const struct site *site = backend->site;

    backend->state = site ? by_site[site->state].state : BACKEND_MISSING;
    backend->note = site ? by_site[site->state].note : "not in the config";
    if (site && site->state == SITE_IN_USE && backend->member && backend->member->faulted)
        backend->state = BACKEND_FAULTED;
    if (site && site->state == SITE_BLANK && site->candidate && site->candidate->faulted)
        backend->state = BACKEND_FAULTED;
    if (site && (backend->state == BACKEND_FAULTED || backend->state == BACKEND_FOREIGN))
        backend->note = site->note.text;
}

static struct backend_health assess_member(const struct pool *pool, const struct member *member)
{
    struct backend_health backend = {
        .member = member, .site = member_home(pool->meta, member), .name = member->name};

    if (member->flags & MEMBER_OFFLINE) {
        backend.state = BACKEND_OFFLINE;
    } else if (!member->site) {
        assess_absent(&backend);
    } else if (member->diverged) {
        backend.state = BACKEND_DIVERGED;
        backend.note =
            member->holds_head ? "it holds another history too" : "it holds another history";
    } else if (member->faulted) {
        backend.state = BACKEND_FAULTED;
        backend.note = member->site->note.text;
    } else if (member_is_spare(member) || member->flags & MEMBER_LEAVING) {
        backend.state = member_is_spare(member) ? BACKEND_SPARE : BACKEND_REMOVING;
    } else if (pool->meta->diverged && !member->current && !member->holds_head &&
               pool->store->running) {
        /* A pool that has stopped reads no more journals. */
        backend.state = BACKEND_DIVERGED;
        backend.note = "it may hold another history";
    } else if (!member->current) {
        backend.state = BACKEND_REBUILDING;
        backend.note = shortage_of_member(pool, member)
                           ? "its journal is behind, and its disk is nearly full"
                           : "its journal is behind";
    } else {
        backend.state = is_owed_shards(pool, member) ? BACKEND_REBUILDING : BACKEND_ONLINE;
        backend.note = member->rotten_since ? "its label is damaged" : NULL;
    }
    return backend;
}

static void add_site_if_unclaimed(struct health *health, const struct site *site)
{
    struct backend_health backend = {.site = site, .name = site->settings.name};

    FOR_EACH_ITEM(listed, health->backends)
        if (listed->site == site)
            return;
    assess_absent(&backend);
    if (backend.state != BACKEND_FOREIGN) {
        backend.state = BACKEND_UNUSED;
        backend.note = "not a member";
    }
    ARRAY_PUSH(health->backends, backend);
}

static void assess_backends(struct pool *pool, struct health *health)
{
    struct meta *meta = pool->meta;

    FOR_EACH_SITE(site, meta) {
        const struct member *member =
            site->retired ? NULL : roster_member_named(meta, site->settings.name);
        if (member)
            ARRAY_PUSH(health->backends, assess_member(pool, member));
    }
    FOR_EACH_MEMBER(member, meta)
        if (member->recorded && !member->left && !roster_site_named(meta, member->name))
            ARRAY_PUSH(health->backends, assess_member(pool, member));
    FOR_EACH_SITE(site, meta)
        if (!site->retired)
            add_site_if_unclaimed(health, site);
}

/* Returns whether every shard is sound. */
static bool assess_data(struct pool *pool, struct health *health)
{
    layout_list layouts = layouts_all(pool->store);
    bool whole = true;

    space_look(pool->store);
    health->tolerance = layouts.count ? INT_MAX : pool->store->outlook.margin;
    FOR_EACH_ITEM(item, layouts) {
        struct safety safety = safety_of(pool->store, (*item)->code, (*item)->places);
        health->tolerance = MIN(health->tolerance, safety.margin);
        health->has_loss |= !safety.recoverable || (*item)->flags & SEGMENT_HAS_LOSS;
        whole &= safety.sound == FIRST_SHARDS((*item)->code->shards);
    }
    free(layouts.items);
    return whole;
}

static bool has_full_member(const struct pool *pool)
{
    FOR_EACH_MEMBER(member, pool->meta)
        if (!member->current && shortage_of_member(pool, member))
            return true;
    return false;
}

static bool is_there(const struct member *member)
{
    return member->site;
}

struct health health_assess(struct pool *pool)
{
    struct meta *meta = pool->meta;
    struct health health = {0};
    bool whole = assess_data(pool, &health), joining = false;
    int journals = 0;

    assess_backends(pool, &health);
    FOR_EACH_ITEM(backend, health.backends) {
        if (!backend->member || !member_is_active(backend->member))
            continue;
        journals += backend->member->current;
        whole &= backend->member->current && !backend->member->rotten_since;
        joining |= backend->state == BACKEND_REBUILDING && !backend->member->current;
    }
    /* The metadata lasts as long as one copy of the journal does. */
    health.tolerance = MAX(MIN(health.tolerance, journals - 1), 0);
    health.suspended = meta->writable && !roster_awaits_any(meta) &&
                       (!journal_has_quorum(meta) || pool->store->outlook.margin < 0);
    health.has_majority = roster_has_quorum(meta, meta->head.number, QUORUM_MAJORITY, is_there);
    health.to_rebuild = backlog_total(pool).bytes;
    /* With backends away, no room at all is no news of the disks. */
    if (pool->store->outlook.margin >= 0 || has_full_member(pool))
        health.shortage = shortage_of_pool(pool);

    if (health.has_loss || health.suspended || meta->diverged ||
        (meta->stopped && pool->store->running))
        health.state = POOL_FAILED;
    else if (whole)
        health.state = POOL_HEALTHY;
    else
        health.state =
            meta->writable && (health.to_rebuild || joining) ? POOL_REBUILDING : POOL_DEGRADED;
    return health;
}

bool health_lacks_backends(struct pool *pool)
{
    struct health health = health_assess(pool);
    unsigned away = 0;

    FOR_EACH_ITEM(backend, health.backends)
        away += backend->member && member_is_active(backend->member) && !backend->member->site &&
                backend->state != BACKEND_REBUILDING;
    free(health.backends.items);
    return health.suspended && away > pool->meta->settings.code.tolerance;
}
