#include "daemon/service.h"

#include <errno.h>

#include "base/thread.h"
#include "config/edit.h"
#include "daemon/control.h"
#include "daemon/events.h"
#include "daemon/host.h"
#include "daemon/public_status.h"
#include "daemon/supervisor.h"
#include "pool/reconfigure.h"
#include "upkeep/workers.h"

static void keep_config_text(struct pool *pool, const struct config *config)
{
    struct buffer text = {0};

    config_portable_text(config, &text);
    reconfigure_keep_text(pool, buffer_span(&text));
    buffer_free(&text);
}

static int open_pool(const struct config *config, const struct pool_options *options,
                     struct pool **pool, struct why *why)
{
    int error = pool_open(&config->settings, options, pool, why);

    host_explain(error, why);
    if (error)
        return error;
    mutex_lock(&(*pool)->meta->lock);
    keep_config_text(*pool, config);
    mutex_unlock(&(*pool)->meta->lock);
    return 0;
}

int service_open(const struct config *config, struct pool_options options, int lock,
                 const char *mountpoint, struct service **opened, struct why *why)
{
    struct service *service = xcalloc(1, sizeof(*service));

    gate_init(&service->gate);
    service->pool_id = config->settings.pool;
    service->id = id_is_zero(&options.follower) ? service->pool_id : options.follower;
    service->lock = lock;
    service->config_path = xstrdup(config->path);
    service->mountpoint = copy_or_null(mountpoint);
    service->events = events_start(service->config_path, service->mountpoint);
    options.on_event = events_post;
    options.context = service->events;
    int error = open_pool(config, &options, &service->pool, why);
    if (error) {
        (void)service_close(service, why); /* With no pool, it cannot fail. */
        return error;
    }
    *opened = service;
    return 0;
}

static void start_upkeep(struct service *service)
{
    workers_start(service->pool);
    service->tidier = thread_start("tidier", service_tidier_run, service);
    service->has_tidier = true;
}

int service_start(struct service *service, bool upkeep, struct why *why)
{
    if (upkeep)
        start_upkeep(service);
    if (service->supervisor)
        supervisor_start(service->supervisor);
    if (service->is_public)
        service->public_status = public_status_start(service);
    return control_start(service, &service->control, why);
}

void service_pause(struct service *service)
{
    pool_interrupt(service->pool);
    gate_shut(&service->gate);
    thread_join(service->tidier);
    pool_stop_upkeep(service->pool);
}

void service_resume(struct service *service)
{
    start_upkeep(service);
    gate_leave(&service->gate);
}

json_t *service_greet(const struct service *service)
{
    json_t *reply = json_object();

    json_put(reply, "config", json_exact(service->config_path));
    json_put_text(reply, "mountpoint", service->mountpoint);
    json_put_path(reply, "mounted_on", service->mountpoint);
    return reply;
}

int service_close(struct service *service, struct why *why)
{
    int error = 0;

    if (service->pool) {
        supervisor_stop(service->supervisor);
        pool_interrupt(service->pool);
        control_stop(service->control);
        public_status_stop(service->public_status);
        if (service->has_tidier)
            thread_join(service->tidier);
        /* For backends to come back, if there is data that cannot be saved without them. */
        int64_t patience = service->mount && !service->impatient
                               ? settings_longest_wait(&service->pool->meta->settings)
                               : 0;
        error = pool_close(service->pool, patience, why);
        control_close(service->control);
    }
    supervisor_free(service->supervisor);
    host_unlock(&service->id, service->lock);
    events_stop(service->events);
    control_finish(service->control, error ? why->text : NULL);
    free(service->config_path);
    free(service->mountpoint);
    gate_destroy(&service->gate);
    free(service);
    return error;
}

static int load_config(const struct service *service, struct config *config, struct why *why)
{
    int error = config_load(service->config_path, config, why);

    if (!error && !config_may_be_obeyed(config))
        return FAIL(why, -EPERM,
                    "%s now belongs to another user; give it back, or mount the pool again",
                    service->config_path);
    if (!error && !id_is_zero(&config->settings.pool) &&
        !id_equal(&config->settings.pool, &service->pool_id))
        return FAIL(why, -EINVAL, "%s now describes another pool; put the right config back",
                    service->config_path);
    return error;
}

int service_load_config(struct service *service, struct config *config, struct why *why)
{
    mutex_unlock(&service->pool->meta->lock);
    int error = load_config(service, config, why);
    mutex_lock(&service->pool->meta->lock);
    return error;
}

int service_open_again(struct service *service, const struct pool_options *options,
                       struct pool **pool, struct why *why)
{
    struct config config = {0};
    int error = load_config(service, &config, why);

    config.settings.pool = service->pool_id;
    if (!error)
        error = open_pool(&config, options, pool, why);
    config_free(&config);
    return error;
}

int service_move_to(struct service *service, struct pool *fresh, struct why *why)
{
    struct pool *unused = service->pool;

    service_pause(service);
    int error = mount_replace_fs(service->mount, fresh->fs);
    if (error) {
        unused = fresh;
    } else {
        fresh->announced = unused->announced;
        unused->announced = (struct announced){0};
        service->pool = fresh;
    }
    service_resume(service);
    (void)pool_close(unused, 0, why); /* It holds no change of a program's. */
    return error ? FAIL(why, error,
                        "the pool has changed under files that are in use; unmount it, and mount "
                        "it again")
                 : 0;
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
        keep_config_text(service->pool, config);
    }
    return error;
}
