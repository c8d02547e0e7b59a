#include "cli/service.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "cli/config_edit.h"
#include "cli/control.h"
#include "cli/events.h"
#include "cli/findings.h"
#include "cli/host.h"
#include "store/commit.h"
#include "upkeep/health.h"
#include "upkeep/losses.h"
#include "upkeep/reconfigure.h"
#include "upkeep/repair.h"
#include "upkeep/scrub.h"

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

/* A `remove` or `replace` that was cut short is finished by upkeep, with no command to tidy up. */
static void *tidy_in_background(void *argument)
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

int service_start(struct service *service, bool upkeep, struct why *why)
{
    if (upkeep) {
        pool_start_upkeep(service->pool);
        service->tidier = thread_start("tidier", tidy_in_background, service);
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

static int explain_failure(struct call *call, int error)
{
    if (error == -EINTR)
        return FAIL(&call->why, error,
                    "the pool was unmounted first; run the command again to go on");
    if (error == -ENOSPC)
        return FAIL(&call->why, error,
                    "the backends are full; free some space on them, then try again");
    return error ? FAIL(&call->why, error,
                        "too few backends can be written; 'galloper status' says which to see to")
                 : 0;
}

static void describe_outcome(struct call *call, struct report *report, struct traffic before)
{
    struct pool *pool = call->service->pool;

    losses_report(pool, report);
    struct health health = health_assess(pool);
    json_put_text(call->reply, "state", pool_state_name(health.state));
    json_put_count(call->reply, "tolerance", (uint64_t)health.tolerance);
    json_put_count(call->reply, "rebuilt_bytes",
                   pool->repair.traffic.rebuilt_bytes - before.rebuilt_bytes);
    json_put_count(call->reply, "read_bytes", pool->repair.traffic.read_bytes - before.read_bytes);
    json_put_count(call->reply, "transferred_bytes",
                   pool->repair.traffic.transferred_bytes - before.transferred_bytes);
    json_put_count(call->reply, "unrepaired_bytes", health.to_rebuild);
    FOR_EACH_ITEM(problem, report->problems)
        problem->fixed =
            problem->kind != PROBLEM_DATA_LOST && !health.has_loss && !health.to_rebuild;
    findings_to_json(report, call->reply);
    free(health.backends.items);
}

static int mend(struct call *call, bool with_scrub)
{
    struct pool *pool = call->service->pool;
    struct report report = {.progress = call->progress};
    struct traffic before = pool->repair.traffic;
    int error = with_scrub ? scrub_now(pool, &report) : repair_now(pool, call->progress);

    if (!error)
        describe_outcome(call, &report, before);
    report_free(&report);
    return explain_failure(call, error);
}

static int answer_repair(struct call *call)
{
    return mend(call, false);
}

static int answer_scrub(struct call *call)
{
    return mend(call, true);
}

/* Before an unmount: would all be saved? */
static int answer_sync(struct call *call)
{
    struct store *store = call->service->pool->store;

    if (!store->running || store_seal_all(store) == 0)
        return 0;
    if (store->meta->stopped)
        return store_commit(store)
                   ? FAIL(&call->why, -EIO, "%s", store->meta->read_only_reason.text)
                   : 0;
    return explain_failure(call, store_commit(store));
}

static int answer_hello(struct call *call)
{
    json_put(call->reply, "config", json_exact(call->service->config_path));
    json_put_text(call->reply, "mountpoint", call->service->mountpoint);
    return 0;
}

static const struct handler {
    const char *name;
    int (*answer)(struct call *call);
    bool writes, changes_config;
} handlers[] = {
    {"hello", answer_hello, false, false},    {"status", answer_status, false, false},
    {"sync", answer_sync, false, false},      {"repair", answer_repair, true, false},
    {"scrub", answer_scrub, true, false},     {"add", answer_add, true, true},
    {"remove", answer_remove, true, true},    {"replace", answer_replace, true, true},
    {"offline", answer_offline, true, false}, {"online", answer_online, true, false},
    {"convert", answer_convert, true, true},  {"set", answer_set, false, true},
};

static const struct handler *handler_named(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(handlers); i++)
        if (strcmp(handlers[i].name, name) == 0)
            return &handlers[i];
    return NULL;
}

bool request_writes(const char *name)
{
    const struct handler *handler = handler_named(name);

    return handler && handler->writes;
}

static int dispatch(struct call *call, const struct handler *handler)
{
    struct pool *pool = call->service->pool;
    const char *reason = pool->meta->read_only_reason.text;

    if (!handler)
        return FAIL(
            &call->why, -EINVAL,
            "the daemon does not know this request; mount the pool again with this version");
    if (handler->writes && !pool->meta->writable)
        return FAIL(&call->why, -EROFS, "the pool is read-only: %s",
                    *reason ? reason : "unmount it, or mount it without 'ro'");
    if (!handler->changes_config)
        return handler->answer(call);
    pool_begin(pool, &call->service->changing);
    int error = handler->answer(call);
    pool_end(pool, &call->service->changing);
    return error;
}

json_t *service_answer(struct service *service, const json_t *request, struct progress progress)
{
    struct call call = {
        .service = service, .request = request, .reply = json_object(), .progress = progress};

    mutex_lock(&service->pool->meta->lock);
    int error = dispatch(&call, handler_named(json_get_text(request, "request")));
    mutex_unlock(&service->pool->meta->lock);
    if (error && !call.why.text[0])
        explain_failure(&call, error);
    if (error)
        json_put_text(call.reply, "error", call.why.text);
    return call.reply;
}
