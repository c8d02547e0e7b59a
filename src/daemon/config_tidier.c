/* Keeps the config in step with changes of membership that upkeep made. */
#include "base/clock.h"
#include "base/thread.h"
#include "config/edit.h"
#include "daemon/service.h"
#include "pool/activity.h"
#include "pool/membership.h"
#include "pool/spares.h"

static int drop_section(struct service *service, const struct member *former, struct why *why)
{
    char *replacement = xasprintf("%s" REPLACEMENT_SUFFIX, former->name);
    struct config config = {0};
    int error = service_load_config(service, &config, why);
    int section = error ? -1 : config_backend_named(&config, former->name);

    if (section >= 0) {
        error = config_remove_backend(&config, section, why);
        int heir = error ? -1 : config_backend_named(&config, replacement);
        if (heir >= 0)
            error = config_rename_backend(&config, heir, former->name, why);
        if (!error)
            error = service_adopt_config(service, &config, why);
    }
    config_free(&config);
    free(replacement);
    return error;
}

/* A spare that has taken over is a member now, and the place that it took over from is for a spare.
 */
static bool should_be_spare(const struct meta *meta, const struct site *site)
{
    const struct member *namesake = roster_member_named(meta, site->settings.name);

    if (namesake)
        return member_is_spare(namesake);
    return site->settings.spare || spare_took_over_from(meta, site);
}

static int record_spares(struct service *service, struct why *why)
{
    int error = 0;

    FOR_EACH_SITE(site, service->pool->meta) {
        struct config config = {0};
        bool spare = should_be_spare(service->pool->meta, site);
        if (error || site->retired || site->settings.spare == spare)
            continue;
        error = service_load_config(service, &config, why);
        int section = error ? -1 : config_backend_named(&config, site->settings.name);
        if (section >= 0)
            error = config_set(&config, section, "spare", spare ? "yes" : "no", why);
        if (!error)
            error = service_adopt_config(service, &config, why);
        config_free(&config);
    }
    return error;
}

int service_tidy_config(struct service *service, struct why *why)
{
    struct pool *pool = service->pool;
    int error = record_spares(service, why);

    FOR_EACH_MEMBER(former, pool->meta) {
        if (error || !former->left || !(former->flags & MEMBER_LEAVING) ||
            former->left > pool->meta->head.number || (former->site && !former->faulted) ||
            layouts_refer_to(pool->store, former->number))
            continue;
        const struct member *namesake = roster_member_named(pool->meta, former->name);
        error = namesake ? 0 : drop_section(service, former, why);
        if (!error) {
            former->flags &= ~(unsigned)MEMBER_LEAVING;
            member_save(pool->meta, former);
        }
    }
    return error;
}

void *service_tidier_run(void *argument)
{
    struct service *service = argument;
    struct pool *pool = service->pool;
    int64_t next = 0;

    mutex_lock(&pool->meta->lock);
    while (pool_nap(pool, clock_now() + pool->meta->tick)) {
        struct why why;
        if (service->changing || !pool->meta->writable || clock_now() < next)
            continue;
        pool_begin(pool, &service->changing);
        if (service_tidy_config(service, &why)) {
            log_error("%s", why.text);
            next = clock_now() + 600 * pool->meta->tick;
        }
        pool_end(pool, &service->changing);
    }
    mutex_unlock(&pool->meta->lock);
    return NULL;
}
