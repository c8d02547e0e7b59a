#include "pool/create.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "meta/presence.h"
#include "pool/keys.h"
#include "store/space.h"

int create_check_blank(const struct probe *probe, int error, const char *path, struct why *why)
{
    if (error)
        return FAIL(why, error, "cannot use %s: %s; give a directory that you can write to", path,
                    strerror(-error));
    if (!probe->exists)
        return FAIL(why, -ENOENT, "%s does not exist; mount its disk, or make the directory", path);
    FOR_EACH_ITEM(sighting, probe->sightings)
        if (sighting->state != LABEL_WIPED)
            return FAIL(why, -EEXIST,
                        "%s is already in a pool; choose another directory, or empty it "
                        "if that pool is no longer needed",
                        path);
    if (probe->strangers)
        return FAIL(why, -ENOTEMPTY,
                    "%s is not empty; give an empty directory, such as a new one inside it", path);
    return 0;
}

static int check_sites(struct meta *meta, struct why *why)
{
    meta->spares_none = true;
    presence_first_look(meta, true);
    FOR_EACH_SITE(site, meta) {
        int error =
            create_check_blank(site->probe, job_wait(&site->probe->job), site->settings.path, why);
        if (error)
            return error;
    }
    return 0;
}

static int format(struct meta *meta, const struct new_pool *what, struct why *why)
{
    struct store *store = NULL;
    int error = session_create(meta, why);

    if (!error)
        error = store_open(meta, &store, why);
    if (!error) {
        fs_format(meta, what->owner, what->group);
        meta_put(meta, key_of(KEY_CONFIG), what->config_text);
        meta_set_counter(meta, COUNTER_SCRUB_ENDED, (uint64_t)clock_wall().tv_sec);
        space_look(store);
        shares_tend_reserves(store);
        if (!store->codes.count)
            error = FAIL(why, -EDOM, "no coefficients give %s its tolerance; choose another size",
                         spec_format(&meta->settings.code).text);
    }
    if (!error && session_close(meta, true))
        error =
            FAIL(why, -EIO,
                 "the backends failed while the pool was being made; check them, then try again");
    store_free(store);
    return error;
}

/* With no `what`, only checks. */
static int create(const struct settings *settings, const struct pool_options *options,
                  const struct new_pool *what, struct why *why)
{
    struct meta *meta = meta_new(options->disk, settings, options->host, NULL);

    if (options->keyholder) {
        meta->key = secret_hold(options->keyholder->master);
        meta->keys = options->keyholder->ring;
    }
    mutex_lock(&meta->lock);
    int error = check_sites(meta, why);
    if (!error && what)
        error = format(meta, what, why);
    if (!error && what && what->finish)
        error = what->finish(what->context, why);
    for (size_t i = 0; error && i < meta->roster.members.count; i++) {
        struct target target = {meta->roster.sites.items[i]->backend,
                                meta->roster.members.items[i]->id};
        (void)meta_finish(meta, label_erase(target)); /* The first error is the one to tell. */
    }
    mutex_unlock(&meta->lock);
    meta_free(meta);
    return error;
}

int pool_check_creatable(const struct settings *settings, const struct pool_options *options,
                         struct why *why)
{
    return create(settings, options, NULL, why);
}

int pool_create(const struct settings *settings, const struct pool_options *options,
                const struct new_pool *what, struct why *why)
{
    return create(settings, options, what, why);
}
