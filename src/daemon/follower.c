#include "daemon/follower.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "meta/presence.h"
#include "pool/follow.h"

#define REST_FACTOR 4 /* Times as long as an opening took that was of no use. */

struct id follower_name(const struct id *pool, const char *mountpoint)
{
    char *text = xasprintf("%s follows on %s", id_format(pool).text, mountpoint);
    struct id name = *pool;

    memcpy(name.bytes + INDEX_FAMILY_BYTES, digest_of(span_of_text(text)).bytes,
           ID_SIZE - INDEX_FAMILY_BYTES);
    free(text);
    return name;
}

/* One that this host's config cannot have known of. */
static bool is_sought(const struct meta *meta, const struct follower *follower,
                      const struct member *member)
{
    return member && member_is_active(member) && !member->site &&
           (member->joined > follower->first_commit || !roster_site_named(meta, member->name));
}

static void add_sites(struct meta *meta, const struct follower *follower,
                      const struct settings *settings)
{
    FOR_EACH_ITEM(backend, settings->backends) {
        bool is_wanted = is_sought(meta, follower, roster_member_named(meta, backend->name));
        FOR_EACH_SITE(site, meta)
            is_wanted &= site->retired || strcmp(site->settings.path, backend->path) != 0;
        if (!is_wanted)
            continue;
        /* No `shell` is taken over: the pool's copy is only as trusted as the backends. */
        char *name = roster_site_named(meta, backend->name) ? xasprintf("/%s", backend->name)
                                                            : xstrdup(backend->name);
        roster_add_site(meta, &(struct backend_settings){
                                  .name = name, .path = backend->path, .weight = backend->weight});
        free(name);
    }
}

/* In this host's config as it now is, and then at the path that the writer has for it. */
static void seek_newcomers(struct service *service, struct follower *follower)
{
    struct meta *meta = service->pool->meta;
    struct config own = {0}, writers = {.path = xstrdup(service->config_path)};
    struct span text;
    struct why unused;

    if (service_load_config(service, &own, &unused) == 0)
        add_sites(meta, follower, &own.settings);
    if (meta_get(meta, key_of(KEY_CONFIG), &text) &&
        !lines_decode(text, "", &writers.lines, &unused) && !config_parse(&writers, true, &unused))
        add_sites(meta, follower, &writers.settings);
    config_free(&own);
    config_free(&writers);
    follower->sought_at = clock_now();
}

static void look_for_members(struct service *service, struct follower *follower, bool is_urgent)
{
    struct meta *meta = service->pool->meta;
    bool any = false;

    FOR_EACH_MEMBER(member, meta)
        any |= is_sought(meta, follower, member);
    if (any && (is_urgent || clock_now() > follower->sought_at + meta->tick))
        seek_newcomers(service, follower);
    if (is_urgent)
        presence_refresh(meta, clock_now() + meta->tick);
}

static void reopen(struct service *service, struct follower *follower)
{
    int64_t started_at = clock_now();
    struct pool *fresh;
    struct why why = {""};
    int error = follow_reopen(service->pool, &fresh, &why);

    if (!error)
        error = service_move_to(service, fresh, &why);
    if (error && error != -EAGAIN && strcmp(why.text, follower->trouble.text) != 0)
        log_error("falling behind the writer: %s", why.text);
    follower->trouble = error ? why : (struct why){""};
    follower->reopen_at = error ? clock_now() + REST_FACTOR * (clock_now() - started_at) : 0;
}

void follower_round(struct service *service, struct follower *follower, bool is_urgent)
{
    struct meta *meta = service->pool->meta;
    stale_list stale = {0};

    follower->looked_at = clock_now();
    mutex_lock(&meta->lock);
    follower->first_commit = follower->first_commit ? follower->first_commit : meta->head.number;
    int error = pool_catch_up(service->pool, &stale);
    look_for_members(service, follower, is_urgent);
    mutex_unlock(&meta->lock);
    mount_forget(service->mount, stale);
    if (error == -ESTALE && clock_now() >= follower->reopen_at)
        reopen(service, follower);
}
