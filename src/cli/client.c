#include "cli/client.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/path.h"
#include "cli/mounted_pool.h"
#include "cli/terminal.h"
#include "daemon/public_status.h"
#include "fuse/mount_table.h"

#define LOCK_PATIENCE (120 * SECOND)
#define LOCK_NOTICE (3 * SECOND)

json_t *client_exchange(struct connection *connection, const json_t *request)
{
    struct progress progress = terminal_progress();
    json_t *reply =
        connection_send(connection->socket, request, true) ? NULL : connection_await(connection);

    json_t *items = json_array();
    while (json_is_string(json_object_get(reply, "progress")) || json_object_get(reply, "part")) {
        if (json_array_extend(items, json_object_get(reply, "part")))
            progress_show(progress, json_get_text(reply, "progress"), json_get_count(reply, "done"),
                          json_get_count(reply, "total"));
        json_decref(reply);
        reply = connection_await(connection);
    }
    if (json_array_extend(items, json_object_get(reply, "items")) == 0)
        json_put(reply, "items", json_incref(items));
    json_decref(items);
    terminal_progress_end();
    return reply;
}

/* Returns -EBUSY with the reply if a process answered, or else the lock, unless `only_ask`. */
static int ask_or_lock(const struct id *pool, const json_t *request, bool only_ask, json_t **reply,
                       struct why *why)
{
    int64_t started_at = clock_now();
    bool told = false, harmless = !request_writes(json_get_text(request, "request"));

    for (;; clock_sleep(20 * MILLISECOND)) {
        struct connection connection;
        int error = connection_connect(pool, &connection);
        if (error && error != -ENOENT && !connection.timed_out)
            return FAIL(why, -EACCES,
                        "cannot use the pool's control socket: %s; run this as the user who "
                        "mounted it, or as root",
                        strerror(-error));
        *reply = error ? NULL : client_exchange(&connection, request);
        connection_close(&connection);
        if (connection.timed_out)
            return FAIL(why, -ETIMEDOUT,
                        "the process that has this pool does not answer; if it is stopped, let it "
                        "go on, or else kill it");
        if (*reply && !json_get_flag(*reply, "closing"))
            return -EBUSY;
        if (only_ask || (!error && !*reply && !harmless))
            return FAIL(why, -ENOTCONN,
                        "the pool's daemon is gone; run the command again on the pool's config");
        json_decref(*reply);
        *reply = NULL;
        int lock = host_lock(pool, why);
        if (lock != -EWOULDBLOCK || clock_now() > started_at + LOCK_PATIENCE)
            return lock;
        if (!told && clock_now() > started_at + LOCK_NOTICE) {
            log_error("waiting for another galloper process to finish with this pool");
            told = true;
        }
    }
}

int client_lock(const struct id *pool, json_t **hello, struct why *why)
{
    json_t *request = json_pack("{ss}", "request", "hello");
    int lock = ask_or_lock(pool, request, false, hello, why);

    json_decref(request);
    return lock;
}

int client_take_pool(const char *path, const char *instead, enum root_rights root,
                     struct config *config, struct pool_options *options, struct why *why)
{
    json_t *hello = NULL;
    int result = client_load_config(path, config, why);

    if (!result)
        result = host_prepare(config, root, options, why);
    if (!result)
        result = client_lock(&config->settings.pool, &hello, why);
    if (hello && *json_get_text(hello, "mountpoint"))
        why_set(why, "the pool is already mounted on %s; %s", json_get_text(hello, "mountpoint"),
                instead);
    else if (hello)
        why_set(why, "another galloper command is working on this pool; wait for it to end");
    json_decref(hello);
    return result;
}

/* NULL if it is no Galloper mount point. */
static char *as_mountpoint(const char *pool, char **source)
{
    char *mountpoint = mountpoint_resolve(pool);

    *source = mountpoint ? mounted_source(mountpoint) : NULL;
    if (*source)
        return mountpoint;
    free(mountpoint);
    return NULL;
}

int client_load_config(const char *pool, struct config *config, struct why *why)
{
    char *source, *mountpoint = as_mountpoint(pool, &source);
    int error = config_load(source ? source : pool, config, why);

    if (error == -EISDIR)
        why_set(why, "no pool is mounted on %s; give a pool's mount point, or its config file",
                pool);
    free(mountpoint);
    free(source);
    return error;
}

static json_t *answer_here(const struct config *config, struct pool_options options, int lock,
                           const json_t *request, struct why *why)
{
    const char *name = json_get_text(request, "request");
    struct service *service;

    options.access = request_writes(name) ? POOL_WRITE : POOL_READ;
    options.despite_divergence = options.access == POOL_READ;
    options.progress = terminal_progress();
    if (service_open(config, options, lock, NULL, &service, why))
        return NULL;
    /* Long work can be watched with `galloper status`. Only a new code needs the upkeep threads. */
    bool is_alone = options.access != POOL_WRITE || strcmp(name, "snapshot-rollback") == 0;
    int error = !is_alone ? service_start(service, strcmp(name, "convert") == 0, why) : 0;
    json_t *reply =
        error ? NULL
              : service_answer(service, request, (struct asker){.progress = terminal_progress()});
    terminal_progress_end();
    struct why closing;
    if (service_close(service, &closing) && reply && !json_object_get(reply, "error"))
        json_put_text(reply, "error", closing.text);
    return reply;
}

static int ask(const char *pool, json_t *request, struct permissions permissions, json_t **answer,
               struct why *why)
{
    char *source, *mountpoint = as_mountpoint(pool, &source);
    struct pool_options options = {0};
    struct config config = {0};
    json_t *reply = NULL;
    int error = mountpoint ? mounted_pool_id(mountpoint, &config.settings.pool, why)
                           : client_load_config(pool, &config, why);

    if (!error && !mountpoint)
        error = host_prepare(&config, ROOT_GIVEN_UP, &options, why);
    int lock = error ? error : ask_or_lock(&config.settings.pool, request, mountpoint, &reply, why);
    options.permissions = permissions;
    if (lock >= 0)
        reply = answer_here(&config, options, lock, request, why);
    bool failed = json_object_get(reply, "error");
    if (failed)
        why_set(why, "%s", json_get_text(reply, "error"));
    if (failed || (lock < 0 && lock != -EBUSY)) {
        json_decref(reply);
        reply = NULL;
    }
    json_decref(request);
    config_free(&config);
    free(mountpoint);
    free(source);
    *answer = reply;
    return reply ? 0 : lock < 0 && lock != -EBUSY ? lock : -EIO;
}

json_t *client_ask(const char *pool, json_t *request, struct permissions permissions,
                   struct why *why)
{
    json_t *reply;

    return ask(pool, request, permissions, &reply, why) ? NULL : reply;
}

/* The mount of the pool that POOL stands for, or NULL. The caller frees both results. */
static char *find_mount(const char *pool, char **source)
{
    char *mountpoint = as_mountpoint(pool, source), *wanted = mountpoint_resolve(pool);
    mount_list points = mount_table_pools();

    wanted = wanted ? wanted : path_absolute(pool);
    FOR_EACH_ITEM(point, points) {
        char *given = mountpoint ? NULL : mounted_source(*point),
             *config = given ? mountpoint_resolve(given) : NULL;
        if (given && wanted && strcmp(config ? config : given, wanted) == 0) {
            mountpoint = xstrdup(*point);
            *source = xstrdup(given);
        }
        free(config);
        free(given);
        free(*point);
    }
    free(points.items);
    free(wanted);
    return mountpoint;
}

static json_t *ask_as_stranger(const char *pool)
{
    char *source, *mountpoint = find_mount(pool, &source);
    struct id id = {0};
    struct why unused;

    if (!mountpoint)
        return NULL;
    /* Neither the mount nor the config need be open to this user. */
    if (mounted_pool_id(mountpoint, &id, &unused))
        id = (struct id){0};
    char *config = path_absolute(source);
    json_t *status = config ? public_status_ask(&id, config) : NULL;
    free(config);
    free(mountpoint);
    free(source);
    return status;
}

json_t *client_ask_status(const char *pool, bool brief, struct why *why)
{
    json_t *request = json_pack("{sssb}", "request", "status", "brief", brief), *status;

    /* A user who may not read the backends cannot even find the id that a config lacks. */
    int error = ask(pool, request, (struct permissions){0}, &status, why);
    if (error == -EACCES || error == -ENOENT)
        return ask_as_stranger(pool);
    if (error == -ETIMEDOUT)
        return NULL;
    /* A follower is not found by its pool's id. */
    char *source = NULL,
         *follower = *json_get_text(status, "mountpoint") ? NULL : find_mount(pool, &source);
    json_t *theirs = NULL;
    if (follower && strcmp(follower, pool) != 0 &&
        ask(follower, json_pack("{sssb}", "request", "status", "brief", brief),
            (struct permissions){0}, &theirs, &(struct why){0}) == 0) {
        json_decref(status);
        status = theirs;
    }
    free(follower);
    free(source);
    return status;
}
