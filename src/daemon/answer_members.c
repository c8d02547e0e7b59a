/*
 * Requests that change who is in the pool. Each is ordered so that a crash at any point leaves
 * either nothing done, or something that upkeep finishes: first the label, then the config, then
 * the commit.
 */
#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "config/directories.h"
#include "config/edit.h"
#include "config/values.h"
#include "daemon/service.h"
#include "meta/presence.h"
#include "pool/activity.h"
#include "pool/create.h"
#include "pool/keeper.h"
#include "pool/loss_list.h"
#include "pool/membership.h"
#include "pool/precheck.h"
#include "store/write.h"
#include "upkeep/repair.h"

#define SHORTEST_ID 8

static struct site *site_at(const struct meta *meta, const char *path)
{
    FOR_EACH_SITE(site, meta)
        if (!site->retired && path && strcmp(site->settings.path, path) == 0)
            return site;
    return NULL;
}

/* The id may be cut short, or be the name of the member's directory. */
static struct member *member_with_id(const struct meta *meta, const char *text)
{
    struct member *found = NULL;
    unsigned matches = 0;

    if (strncmp(text, MEMBER_PREFIX, strlen(MEMBER_PREFIX)) == 0)
        text += strlen(MEMBER_PREFIX);
    FOR_EACH_MEMBER(member, meta)
        if (member->recorded && !member->left && strlen(text) >= SHORTEST_ID &&
            strncasecmp(id_format(&member->id).text, text, strlen(text)) == 0) {
            found = member;
            matches++;
        }
    return matches == 1 ? found : NULL;
}

/* The request has it in "backend", as a name or an id, and as a path in "backend_path". */
static struct member *find_member(struct call *call)
{
    struct meta *meta = call->service->pool->meta;
    char *path = json_get_exact(json_object_get(call->request, "backend_path"));
    struct member *found = roster_member_named(meta, json_get_text(call->request, "backend"));
    const struct site *site = site_at(meta, path);

    FOR_EACH_MEMBER(member, meta)
        if (!found && site && member->recorded && !member->left &&
            member_home(meta, member) == site)
            found = member;
    free(path);
    if (!found && !site)
        found = member_with_id(meta, json_get_text(call->request, "backend"));
    if (!found)
        why_set(&call->why, "'%s' is not one of this pool's backends; 'galloper status' lists them",
                json_get_text(call->request, "backend"));
    return found;
}

/* A label of this pool that never joined is from an earlier try, and is taken up again. */
static int label_directory(struct call *call, const char *path, struct id *label)
{
    struct meta *meta = call->service->pool->meta;
    struct backend *backend =
        backend_open(meta->disk, path, settings_longest_wait(&meta->settings));
    struct probe *probe = probe_start(backend, &(struct probe_order){.latest = true});
    int error = meta_await(meta, &probe->job);
    const struct sighting *only =
        !error && probe->sightings.count == 1 ? probe->sightings.items : NULL;
    const struct member *known = only ? roster_find(meta, &only->member) : NULL;

    if (only && id_equal(&only->pool, &meta->settings.pool) && !(known && known->recorded)) {
        *label = only->member;
    } else {
        *label = id_random();
        error = create_check_blank(probe, error, path, &call->why);
        if (!error && meta_write_label(meta, (struct target){backend, *label}, probe->mount))
            error = FAIL(&call->why, -EIO,
                         "cannot write to %s; check its permissions and its free space", path);
    }
    job_drop(&probe->job);
    mutex_unlock(&meta->lock);
    backend_close(backend);
    mutex_lock(&meta->lock);
    return error;
}

static int bring_in(struct call *call, struct config *config,
                    const struct backend_settings *backend, int after)
{
    struct pool *pool = call->service->pool;
    struct id label;
    int error = store_writable(pool->store);

    if (!error)
        error = directories_check_outside(pool->meta, backend->path, call->service->mountpoint,
                                          &call->why);
    if (!error)
        error = config_add_backend(config, backend, after, &call->why);
    if (!error)
        error = config_parse(config, true, &call->why);
    if (!error)
        error = directories_check_distinct(pool->meta, config, backend->path, &call->why);
    if (!error)
        error = label_directory(call, backend->path, &label);
    if (!error)
        error = service_adopt_config(call->service, config, &call->why);
    if (error)
        return error;
    pool->eager++;
    pool->patient++;
    keeper_refresh(pool);
    pool->patient--;
    pool->eager--;
    const struct member *member = roster_find(pool->meta, &label);
    if (!member || !member->recorded)
        return FAIL(&call->why, -EIO,
                    "%s is in the config, but could not join yet; it will once 'galloper status' "
                    "shows no fault",
                    backend->path);
    json_put_text(call->reply, "name", member->name);
    return store_commit(pool->store);
}

static double typical_weight(const struct settings *settings)
{
    double sum = 0;

    FOR_EACH_ITEM(backend, settings->backends)
        sum += backend->weight;
    return sum / (double)settings->backends.count;
}

int answer_add(struct call *call)
{
    struct backend_settings backend = {
        .path = json_get_exact(json_object_get(call->request, "directory")),
        .spare = json_get_flag(call->request, "spare")};
    const char *weight = json_get_text(call->request, "weight");
    struct config config = {0};
    int error = service_load_config(call->service, &config, &call->why);

    if (!error && (!backend.path || backend.path[0] != '/'))
        error = FAIL(&call->why, -EINVAL, "the request names no directory");
    if (!error && site_at(call->service->pool->meta, backend.path))
        error =
            FAIL(&call->why, -EEXIST,
                 "%s is already in the config; to start it afresh, remove its section and empty it",
                 backend.path);
    if (!error) {
        backend.weight = typical_weight(&config.settings);
        const char *expected = *weight ? parse_weight(weight, &backend.weight) : NULL;
        if (expected)
            error = FAIL(&call->why, -EINVAL, "--weight cannot be '%s'; it must be %s", weight,
                         expected);
    }
    if (!error) {
        backend.name = config_suggest_name(&config, backend.path, NULL, 0);
        error = bring_in(call, &config, &backend, -1);
    }
    backend_settings_free(&backend);
    config_free(&config);
    return error;
}

/* Other requests may change the config meanwhile: `set repair_rate`, for one. */
static int see_through(struct call *call, struct member *leaver)
{
    struct pool *pool = call->service->pool;

    pool_end(pool, &call->service->changing);
    pool->patient++;
    int error = repair_now(pool, call->progress);
    /* A segment that was being sealed just then may have been left on it. */
    for (int tries = 0;
         !error && tries < 8 && (!leaver->left || layouts_refer_to(pool->store, leaver->number));
         tries++) {
        pool_nap(pool, clock_now() + pool->meta->tick / 4);
        error = repair_now(pool, call->progress);
    }
    /* The keeper's own thread may be halfway through erasing it. */
    if (!error && leaver->site)
        keeper_refresh(pool);
    pool->patient--;
    pool_begin(pool, &call->service->changing);
    if (!error && (layouts_refer_to(pool->store, leaver->number) ||
                   (leaver->flags & MEMBER_LEAVING && !leaver->left)))
        return FAIL(&call->why, -EAGAIN,
                    "some of the shards of %s could not be moved yet, so do not take it away; "
                    "'galloper status' says why",
                    leaver->name);
    return error ? error : service_tidy_config(call->service, &call->why);
}

/* A section that never got a member, or whose member has left. Its directory is left as it is. */
static int remove_unused(struct call *call)
{
    struct pool *pool = call->service->pool;
    char *path = json_get_exact(json_object_get(call->request, "backend_path"));
    const struct site *site =
        roster_site_named(pool->meta, json_get_text(call->request, "backend"));
    struct config config = {0};

    site = site ? site : site_at(pool->meta, path);
    free(path);
    if (!site)
        return -ENOENT;
    pool_begin(pool, &pool->keeping); /* So that it does not join meanwhile. */
    int error = service_load_config(call->service, &config, &call->why);
    FOR_EACH_MEMBER(member, pool->meta)
        if (!error && member->site == site && member->recorded &&
            (!member->left || layouts_refer_to(pool->store, member->number)))
            error = FAIL(&call->why, -EBUSY,
                         "%s holds %s, which is still needed; run 'galloper repair' first",
                         site->settings.path, member->name);
    int section = error ? -1 : config_backend_named(&config, site->settings.name);
    if (section >= 0)
        error = config_remove_backend(&config, section, &call->why);
    if (!error)
        error = service_adopt_config(call->service, &config, &call->why);
    pool_end(pool, &pool->keeping);
    config_free(&config);
    return error;
}

int answer_remove(struct call *call)
{
    struct pool *pool = call->service->pool;

    precheck_await_deletes(pool);
    struct member *member = find_member(call);
    if (!member)
        return remove_unused(call);
    int error = store_writable(pool->store);

    if (!error && member_is_active(member) && !(member->flags & MEMBER_LEAVING))
        error = precheck_removal(pool, member, &call->why);
    if (error)
        return error;
    member->flags |= MEMBER_LEAVING;
    member_save(pool->meta, member);
    roster_changed(pool->meta);
    error = store_commit(pool->store);
    return error ? error : see_through(call, member);
}

/* A new disk at the old path, on a mount that the pool did not know. */
static int replace_in_place(struct call *call, struct member *old, struct site *site)
{
    struct meta *meta = call->service->pool->meta;
    struct id label;

    if (old->site)
        return FAIL(&call->why, -EEXIST, "%s still holds %s itself; give an empty directory",
                    site->settings.path, old->name);
    presence_refresh(meta, INT64_MAX);
    int error =
        directories_check_outside(meta, site->settings.path, call->service->mountpoint, &call->why);
    if (!error)
        error = label_directory(call, site->settings.path, &label);
    if (!error && site->seen_mount)
        site_record_mount(meta, site, site->seen_mount);
    old->flags &= ~(unsigned)MEMBER_OFFLINE;
    return error;
}

static int replace_with_member(struct call *call, struct member *old, struct member *heir)
{
    struct pool *pool = call->service->pool;

    if (old->successor == heir->number)
        return 0;
    if (!member_is_spare(heir))
        return FAIL(&call->why, -EEXIST,
                    "%s is already a member; give an empty directory, or a spare", heir->name);
    pool_begin(pool, &pool->keeping);
    int error = membership_change(pool, heir, old, true);
    pool_end(pool, &pool->keeping);
    return error;
}

static int replace_with_directory(struct call *call, struct member *old, const char *path)
{
    struct backend_settings backend =
        backend_settings_copy(member_settings(call->service->pool->meta, old));
    struct config config = {0};
    int error = service_load_config(call->service, &config, &call->why);

    free(backend.name);
    backend.name = xasprintf("%s" REPLACEMENT_SUFFIX, old->name);
    backend.spare = false;
    replace_string(&backend.path, path);
    if (!error)
        error = bring_in(call, &config, &backend, config_backend_named(&config, old->name));
    backend_settings_free(&backend);
    config_free(&config);
    return error;
}

int answer_replace(struct call *call)
{
    struct pool *pool = call->service->pool;
    char *path = json_get_exact(json_object_get(call->request, "directory"));
    struct member *old = find_member(call);
    struct site *site = site_at(pool->meta, path);
    struct member *there = site ? roster_member_at(pool->meta, site) : NULL;
    int error = old ? store_writable(pool->store) : -ENOENT;

    if (!error && (!path || path[0] != '/' || !member_is_active(old)))
        error =
            FAIL(&call->why, -EINVAL, "%s is a spare; remove it, and add the new one", old->name);
    if (!error && !there)
        error = precheck_replacement(pool, old, path, &call->why);
    if (!error)
        error = site && site == member_home(pool->meta, old) ? replace_in_place(call, old, site)
                : there                                      ? replace_with_member(call, old, there)
                        : replace_with_directory(call, old, path);
    free(path);
    return error ? error : see_through(call, old);
}

int answer_offline(struct call *call)
{
    struct pool *pool = call->service->pool;
    struct member *member = find_member(call);
    int error = member ? store_commit(pool->store) : -ENOENT;

    pool_begin(pool, &pool->keeping);
    if (!error)
        error = precheck_offline(pool, member, &call->why);
    struct backend *backend = error ? NULL : member_target(member).backend;
    if (!error) {
        member->flags |= MEMBER_OFFLINE;
        member_save(pool->meta, member);
        member_detach(pool->meta, member);
    }
    pool_end(pool, &pool->keeping);
    if (!error)
        error = store_commit(pool->store);
    /* So that it can be unmounted as soon as this returns. */
    while (!error && backend && !backend_is_idle(backend) && !backend_is_stalled(backend) &&
           member->flags & MEMBER_OFFLINE && pool_nap(pool, clock_now() + pool->meta->tick / 100))
        continue;
    return error;
}

int answer_clear(struct call *call)
{
    struct pool *pool = call->service->pool;
    bool all = !*json_get_text(call->request, "backend");
    const struct member *only = all ? NULL : find_member(call);
    int error = all || only ? store_writable(pool->store) : -ENOENT;

    if (!error && all)
        error = loss_list_clear(pool);
    if (error)
        return error;
    if (all)
        index_set_faults(pool->meta->index, 0);
    FOR_EACH_MEMBER(member, pool->meta)
        if ((all || member == only) && member->recorded &&
            (member->checksum_errors || member->io_errors)) {
            member->checksum_errors = member->io_errors = 0;
            member_save(pool->meta, member);
        }
    return store_commit(pool->store);
}

int answer_online(struct call *call)
{
    struct pool *pool = call->service->pool;
    struct member *member = find_member(call);

    if (!member)
        return -ENOENT;
    member->flags &= ~(unsigned)MEMBER_OFFLINE;
    member->retry_at = 0;
    member->away_since = clock_now();
    member_save(pool->meta, member);
    keeper_refresh(pool);
    return store_commit(pool->store);
}
