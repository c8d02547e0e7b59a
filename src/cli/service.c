#include "cli/service.h"

#include <errno.h>

#include "base/thread.h"
#include "cli/config_edit.h"
#include "cli/control.h"
#include "cli/events.h"
#include "cli/host.h"
#include "upkeep/reconfigure.h"

/* For backends to come back, when an unmount finds data that it cannot save without them. */
#define PATIENCE_IN_TIMEOUTS 6

static void keep_config_text(struct service *service, const struct config *config)
{
    struct buffer text = {0};

    config_portable_text(config, &text);
    reconfigure_keep_text(service->pool, buffer_span(&text));
    buffer_free(&text);
}

int service_open(const struct config *config, struct pool_options options, int lock,
                 const char *mountpoint, struct service **opened, struct why *why)
{
    struct service *service = xcalloc(1, sizeof(*service));

    service->id = config->settings.pool;
    service->lock = lock;
    service->config_path = xstrdup(config->path);
    service->mountpoint = copy_or_null(mountpoint);
    service->events = events_start(service->config_path, service->mountpoint);
    options.on_event = events_post;
    options.context = service->events;
    int error = pool_open(&config->settings, &options, &service->pool, why);
    if (error) {
        (void)service_close(service, why); /* With no pool, it cannot fail. */
        return error;
    }
    mutex_lock(&service->pool->meta->lock);
    keep_config_text(service, config);
    mutex_unlock(&service->pool->meta->lock);
    *opened = service;
    return 0;
}

int service_start(struct service *service, bool upkeep, struct why *why)
{
    if (upkeep) {
        pool_start_upkeep(service->pool);
        service->tidier = thread_start("tidier", service_tidier_run, service);
        service->has_tidier = true;
    }
    return control_start(service, &service->control, why);
}

int service_close(struct service *service, struct why *why)
{
    int error = 0;

    if (service->pool) {
        pool_interrupt(service->pool);
        control_stop(service->control);
        if (service->has_tidier)
            thread_join(service->tidier);
        int64_t patience = service->mount && !service->impatient
                               ? PATIENCE_IN_TIMEOUTS * service->pool->meta->settings.io_timeout
                               : 0;
        error = pool_close(service->pool, patience, why);
    }
    host_unlock(&service->id, service->lock);
    events_stop(service->events);
    control_finish(service->control, error ? why->text : NULL);
    free(service->config_path);
    free(service->mountpoint);
    free(service);
    return error;
}

int service_load_config(struct service *service, struct config *config, struct why *why)
{
    mutex_unlock(&service->pool->meta->lock);
    int error = config_load(service->config_path, config, why);
    mutex_lock(&service->pool->meta->lock);
    if (!error && !id_is_zero(&config->settings.pool) &&
        !id_equal(&config->settings.pool, &service->id))
        return FAIL(why, -EINVAL, "%s now describes another pool; put the right config back",
                    service->config_path);
    return error;
}

int service_adopt_config(struct service *service, struct config *config, struct why *why)
{
    int error = config_parse(config, true, why);

    if (error)
        return error;
    mutex_unlock(&service->pool->meta->lock);
    error = config_save(config, false, why);
    mutex_lock(&service->pool->meta->lock);
    if (!error) {
        reconfigure(service->pool, &config->settings);
        keep_config_text(service, config);
    }
    return error;
}
