#include "pool/reconfigure.h"

#include <string.h>

#include "meta/presence.h"
#include "store/write.h"

static struct site *take_site(struct meta *meta, const struct backend_settings *settings)
{
    FOR_EACH_SITE(site, meta)
        if (strcmp(site->settings.path, settings->path) == 0) {
            remote_drop(site->remote);
            site->remote = NULL;
            backend_settings_free(&site->settings);
            site->settings = backend_settings_copy(settings);
            return site;
        }
    return roster_add_site(meta, settings);
}

/* Sites stay in the config's order, which placement goes by. */
static void update_sites(struct meta *meta, const struct settings *settings)
{
    FOR_EACH_SITE(site, meta)
        site->retired = true;
    for (size_t i = 0; i < settings->backends.count; i++) {
        struct site *site = take_site(meta, &settings->backends.items[i]),
                    **sites = meta->roster.sites.items;
        size_t at = i;
        while (sites[at] != site)
            at++;
        sites[at] = sites[i];
        sites[i] = site;
        site->retired = false;
    }
    FOR_EACH_MEMBER(member, meta) {
        if (member->site && member->site->retired)
            member_detach(meta, member);
        presence_follow_rename(meta, member);
    }
}

void reconfigure(struct pool *pool, const struct settings *settings)
{
    struct settings *live = &pool->meta->settings;

    live->rebuild_after = settings->rebuild_after;
    live->io_timeout = settings->io_timeout;
    live->wake_timeout = settings->wake_timeout;
    deadlines_set_timeouts(pool->meta->deadlines, live->io_timeout, live->wake_timeout);
    live->publish_shell = settings->publish_shell;
    live->scrub_every = settings->scrub_every;
    live->repair_rate = settings->repair_rate;
    live->snapshots = settings->snapshots;
    live->compression = settings->compression;
    pack_record_feature(pool->store);
    memcpy(live->snapshot_dir, settings->snapshot_dir, sizeof(live->snapshot_dir));
    replace_string(&live->on_event, settings->on_event);
    update_sites(pool->meta, settings);
    roster_changed(pool->meta);
}

void reconfigure_code(struct pool *pool, const struct settings *settings)
{
    pool->meta->settings.code = settings->code;
    pool->meta->settings.automatic = settings->automatic;
    pool->meta->settings.survive = settings->automatic ? settings->code.tolerance : 0;
    session_record_code(pool->meta);
    roster_changed(pool->meta);
}

void reconfigure_keep_text(struct pool *pool, struct span text)
{
    struct span kept;

    if (!meta_get(pool->meta, key_of(KEY_CONFIG), &kept) || !span_equal(kept, text))
        meta_put(pool->meta, key_of(KEY_CONFIG), text);
}
