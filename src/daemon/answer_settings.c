/*
 * Requests that change settings. The config is written first: a mount goes on from what it says.
 * The code is the exception. It counts only once it is committed.
 */
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/text.h"
#include "base/thread.h"
#include "config/directories.h"
#include "config/edit.h"
#include "daemon/key_source.h"
#include "daemon/service.h"
#include "pool/activity.h"
#include "pool/precheck.h"
#include "pool/reconfigure.h"
#include "store/space.h"
#include "store/write.h"
#include "upkeep/reshape.h"

/* These have commands of their own, which do more than write them down. */
static int check_settable(const char *assignment, struct why *why)
{
    static const char *const reserved[][2] = {
        {"code", "use 'galloper convert --code'"},
        {"survive", "use 'galloper convert --survive'"},
        {"id", "it names the pool for good"},
        {"encrypted", "it is chosen at 'galloper create'; copy the files to a new pool"},
        {"path", "use 'galloper replace', or if the disk has moved, edit the config while the pool "
                 "is unmounted"},
        {"spare", "use 'galloper remove', then 'galloper add'"},
    };
    char *key = trimmed(assignment, strcspn(assignment, "="));
    const char *dot = strrchr(key, '.');
    int error = 0;

    for (size_t i = 0; i < COUNT_OF(reserved); i++)
        if (strcasecmp(dot ? dot + 1 : key, reserved[i][0]) == 0)
            error = FAIL(why, -EINVAL, "%s cannot be set; %s", reserved[i][0], reserved[i][1]);
    free(key);
    return error;
}

/* The next mount would keep its index in memory. */
static int check_index_dir(struct meta *meta, const char *directory, struct why *why)
{
    mutex_unlock(&meta->lock);
    int error = directory ? index_check_directory(directory, why) : 0;
    mutex_lock(&meta->lock);
    return error;
}

/* The next mount would fail. */
static int check_key_file(struct meta *meta, const char *path, struct why *why)
{
    struct keyring ring = meta->keys;
    struct secret *phrase = NULL;
    struct stat status;

    if (!meta->key)
        return FAIL(why, -EINVAL,
                    "this pool is not encrypted, so it takes no key_file; that is chosen at "
                    "'galloper create'");
    mutex_unlock(&meta->lock);
    /* A pipe or a device could keep the daemon waiting for ever. */
    int error =
        stat(path, &status) == 0 && !S_ISREG(status.st_mode)
            ? FAIL(why, -EINVAL, "%s is not a regular file; name one that holds a key", path)
            : key_source_read_file(path, &phrase, why);
    if (!error && !keyring_number_of(&ring, &meta->settings.pool, phrase, 0))
        error = FAIL(why, -EKEYREJECTED,
                     "%s is none of this pool's keys; first add it with 'galloper key add'", path);
    secret_drop(phrase);
    mutex_lock(&meta->lock);
    return error;
}

int answer_set(struct call *call)
{
    struct config config = {0};
    int error = service_load_config(call->service, &config, &call->why);
    char *index_dir = copy_or_null(config.settings.index_dir);
    char *key_file = copy_or_null(config.settings.key_file);
    const json_t *item;
    size_t i;

    json_array_foreach(json_object_get(call->request, "assignments"), i, item) {
        char *assignment = json_get_exact(item);
        if (!error && assignment)
            error = check_settable(assignment, &call->why);
        if (!error && assignment)
            error = config_assign(&config, assignment, &call->why);
        free(assignment);
    }
    if (!error && config.settings.key_file &&
        !(key_file && strcmp(key_file, config.settings.key_file) == 0))
        error = check_key_file(call->service->pool->meta, config.settings.key_file, &call->why);
    free(key_file);
    bool sets_index_dir = config.settings.index_dir &&
                          !(index_dir && strcmp(index_dir, config.settings.index_dir) == 0);
    free(index_dir);
    if (!error && sets_index_dir)
        error = directories_check_outside(call->service->pool->meta, config.settings.index_dir,
                                          call->service->mountpoint, &call->why);
    if (!error)
        error = !sets_index_dir ? 0
                                : check_index_dir(call->service->pool->meta,
                                                  config.settings.index_dir, &call->why);
    if (!error)
        error = service_adopt_config(call->service, &config, &call->why);
    if (!error && call->service->mount && *config.settings.snapshot_dir) {
        mutex_unlock(&call->service->pool->meta->lock);
        mount_forget_name(call->service->mount, config.settings.snapshot_dir);
        mutex_lock(&call->service->pool->meta->lock);
    }
    config_free(&config);
    return error;
}

static int await_reshape(struct call *call)
{
    struct pool *pool = call->service->pool;
    uint64_t total = reshape_remaining(pool);
    int error = 0;

    pool_end(pool, &call->service->changing);
    while (!error && meta_counter(pool->meta, COUNTER_RESHAPE_BELOW)) {
        progress_show(call->progress, "converting", pool->reshape.done_bytes, total);
        if (!pool_nap(pool, clock_now() + pool->meta->tick / 5))
            error = -EINTR;
        else if (pool->reshape.error || store_writable(pool->store))
            error = FAIL(&call->why, -EAGAIN,
                         "the conversion is paused, because backends are away or full; it goes on "
                         "by itself, while the pool is mounted, once they are seen to");
    }
    pool_begin(pool, &call->service->changing);
    return error ? error : store_commit(pool->store);
}

static int check_room_to_expand(struct call *call)
{
    struct store *store = call->service->pool->store;

    return store->saved_by_compression <= space_available(store)
               ? 0
               : FAIL(&call->why, -ENOSPC,
                      "without compression the data takes %s more, and %s is available; delete "
                      "files, or add a backend",
                      phrase_size(store->saved_by_compression).text,
                      phrase_size(space_available(store)).text);
}

int answer_convert(struct call *call)
{
    struct pool *pool = call->service->pool;
    const char *code = json_get_text(call->request, "code"),
               *survive = json_get_text(call->request, "survive"),
               *weights = json_get_text(call->request, "weights");
    const char *compression = json_get_text(call->request, "compression");
    struct config config = {0};
    int error = service_load_config(call->service, &config, &call->why);

    if (!error && *compression)
        error = config_set(&config, -1, "compression", compression, &call->why);
    if (!error)
        error = config_set_code(
            &config, *code ? code : settings_code_name(&pool->meta->settings).text,
            MIN(MAX(pool->meta->settings.code.tolerance, 1), MOST_SURVIVED), &call->why);
    if (!error && *survive)
        error = config_set(&config, -1, "survive", survive, &call->why);
    if (!error && *weights)
        error = config_set_weights(&config, weights, &call->why);
    precheck_await_deletes(pool);
    if (!error && *compression && !config.settings.compression)
        error = check_room_to_expand(call);
    if (!error)
        error = precheck_conversion(pool, &config.settings, &call->why);
    if (!error)
        error = service_adopt_config(call->service, &config, &call->why);
    if (!error)
        reconfigure_code(pool, &config.settings);
    config_free(&config);
    if (error)
        return error;
    (*compression ? reshape_request_compression : reshape_request)(pool);
    error = store_commit(pool->store);
    return error ? error : await_reshape(call);
}
