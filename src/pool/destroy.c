#include "pool/destroy.h"

#include <errno.h>
#include <string.h>

#include "base/thread.h"
#include "meta/owner.h"
#include "meta/presence.h"
#include "store/space.h"

/* What the journal knows, where it can be read. */
struct knowledge {
    ARRAY(struct id) members;
    /* By site: its member is not to be found; and the disk that belongs there is not mounted. */
    bool lacks_member[MAX_BACKENDS], unmounted[MAX_BACKENDS];
};

static int read_pool(const struct settings *settings, struct pool_options options,
                     struct knowledge *known, struct destruction *destruction, struct why *why)
{
    struct pool *pool;

    options.access = POOL_READ;
    options.keyholder = settings->key_file ? options.keyholder : NULL; /* It needs none. */
    options.despite_divergence = options.spares_none = true;
    int error = pool_open(settings, &options, &pool, why);
    if (error) /* A later version may tell in some other way that it is in use. */
        return error == -EPROTONOSUPPORT ? error : 0;
    mutex_lock(&pool->meta->lock);
    FOR_EACH_MEMBER(member, pool->meta) {
        ARRAY_PUSH(known->members, member->id);
        if (member->recorded && !member->left && !member->site &&
            !roster_site_named(pool->meta, member->name))
            ARRAY_PUSH(destruction->left,
                       xasprintf("the backend %s is not in the config", member->name));
    }
    for (size_t i = 0; i < pool->meta->roster.sites.count; i++) {
        const struct site *site = pool->meta->roster.sites.items[i];
        const struct member *namesake = roster_member_named(pool->meta, site->settings.name);
        known->lacks_member[i] = namesake && !namesake->site;
        known->unmounted[i] = site->state == SITE_UNMOUNTED;
    }
    destruction->is_readable = true;
    destruction->files = left_after(pool->fs->inodes, 1);
    destruction->bytes = space_used(pool->store);
    mutex_unlock(&pool->meta->lock);
    pool_abandon(pool);
    return 0;
}

static bool is_ours(const struct meta *meta, const struct knowledge *known,
                    const struct sighting *sighting)
{
    if (!id_is_zero(&sighting->pool))
        return id_equal(&sighting->pool, &meta->settings.pool);
    FOR_EACH_ITEM(id, known->members)
        if (id_equal(id, &sighting->member))
            return true;
    return false;
}

/* Makes a member of each directory to be erased. */
static void find_parts(struct meta *meta, const struct settings *settings,
                       const struct knowledge *known, struct destruction *destruction)
{
    meta->spares_none = true;
    presence_first_look(meta, true);
    for (size_t i = 0; i < meta->roster.sites.count; i++) {
        struct site *site = meta->roster.sites.items[i];
        const char *path = settings->backends.items[i].path;
        size_t before = meta->roster.members.count;
        int error = job_wait(&site->probe->job);
        for (size_t j = 0; !error && j < site->probe->sightings.count; j++) {
            const struct sighting *sighting = &site->probe->sightings.items[j];
            if (is_ours(meta, known, sighting))
                roster_add_member(meta, &sighting->member, site->settings.name)->site = site;
            else if (id_is_zero(&sighting->pool))
                ARRAY_PUSH(destruction->left,
                           xasprintf("%s/" MEMBER_PREFIX "%s has no label to say whose it is; "
                                     "remove it by hand, if it is this pool's",
                                     path, id_format(&sighting->member).text));
        }
        bool found = meta->roster.members.count > before;
        if (found)
            ARRAY_PUSH(destruction->backends, path);
        if (error)
            ARRAY_PUSH(destruction->left,
                       xasprintf("%s cannot be read: %s", path, strerror(-error)));
        else if (!found && known->unmounted[i])
            ARRAY_PUSH(destruction->left, xasprintf("the disk of %s is not mounted", path));
        /* One that is there without any member was erased by an earlier call. */
        else if (!found && known->lacks_member[i] &&
                 (!site->probe->exists || site->probe->sightings.count))
            ARRAY_PUSH(destruction->left,
                       xasprintf("the backend that belongs at %s is somewhere else", path));
    }
}

static int check_vacant(struct meta *meta, struct why *why)
{
    struct last_owner last = owner_find_last(meta, true);

    if (last.whereabouts == OWNER_GONE ||
        (last.whereabouts == OWNER_DOUBTFUL && !owner_answers(meta, &last)))
        return 0;
    return FAIL(why, -EBUSY,
                "the pool is in use on the host %s; unmount it there, or if that host is down, use "
                "--takeover",
                last.host);
}

static void erase_parts(struct meta *meta, struct destruction *destruction)
{
    ARRAY(struct job *) jobs = {0};

    FOR_EACH_MEMBER(member, meta)
        ARRAY_PUSH(jobs, label_erase(member_target(member)));
    for (size_t i = 0; i < jobs.count; i++) {
        int error = meta_finish(meta, jobs.items[i]);
        if (error)
            ARRAY_PUSH(destruction->left,
                       xasprintf("%s cannot be erased: %s",
                                 meta->roster.members.items[i]->site->settings.path,
                                 strerror(-error)));
    }
    free(jobs.items);
}

static int destroy(struct meta *meta, bool takeover, struct destruction *destruction,
                   struct why *why)
{
    if (!destruction->backends.count && destruction->left.count)
        return FAIL(why, -ENOENT, "nothing of this pool was found: %s", destruction->left.items[0]);
    if (!destruction->backends.count)
        return FAIL(why, -ENOENT,
                    "none of the backends holds this pool; if it is not destroyed already, mount "
                    "its disks");
    int error = takeover ? 0 : check_vacant(meta, why);
    if (!error)
        error = destruction->confirm(destruction, why);
    /* The answer may have been long in coming. */
    if (!error && !takeover)
        error = check_vacant(meta, why);
    if (!error)
        erase_parts(meta, destruction);
    return error;
}

int pool_destroy(const struct settings *settings, const struct pool_options *options,
                 struct destruction *destruction, struct why *why)
{
    struct knowledge known = {0};
    int error = read_pool(settings, *options, &known, destruction, why);

    if (!error) {
        struct meta *meta = meta_new(options->disk, settings, options->host, NULL);
        meta->tick = options->tick ? options->tick : meta->tick;
        mutex_lock(&meta->lock);
        find_parts(meta, settings, &known, destruction);
        error = destroy(meta, options->permissions.takeover, destruction, why);
        mutex_unlock(&meta->lock);
        meta_free(meta);
    }
    if (!error)
        index_erase(&(struct index_place){
            .disk = options->disk, .directory = settings->index_dir, .pool = settings->pool});
    free(known.members.items);
    return error;
}

void destruction_free(struct destruction *destruction)
{
    FOR_EACH_ITEM(reason, destruction->left)
        free(*reason);
    free(destruction->left.items);
    free(destruction->backends.items);
}
