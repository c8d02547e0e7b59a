#include "cli/steward.h"

#include <errno.h>
#include <string.h>
#include <sys/mount.h>

#include "base/clock.h"
#include "base/rights.h"
#include "base/thread.h"
#include "cli/guard.h"
#include "pool/health.h"

#define LOOK_EVERY (SECOND / 4)

struct steward {
    struct service *service;
    bool shared;
    pthread_t thread;
    pthread_mutex_t guarding; /* Held to use the guard. Taken after the next. */
    pthread_mutex_t lock; /* Guards the rest, and is held to change the service's mode or pool. */
    pthread_cond_t stop;
    bool started, stopping;
    bool wants_writing;
    int64_t read_at; /* When the pool was last opened, or that was tried. */
    struct guard *guard;
};

/* A program could truncate a file, and then not write it. Upkeep goes on all the same. */
static int check_writable(struct pool *pool, bool forced, struct why *why)
{
    struct meta *meta = pool->meta;

    mutex_lock(&meta->lock);
    bool lacking = meta->writable && !forced && health_lacks_backends(pool);
    if (meta->writable)
        why_set(&meta->read_only_reason, "%s",
                lacking ? "too few backends are there to store data; "
                          "bring back the others, or put empty disks in their place"
                        : "");
    int error =
        meta->writable && !lacking ? 0 : FAIL(why, -EROFS, "%s", meta->read_only_reason.text);
    mutex_unlock(&meta->lock);
    return error;
}

static void set_read_only(struct service *service, bool read_only)
{
    fs_set_read_only(service->pool->fs, read_only);
    service->read_only = read_only;
}

static bool is_writing(struct pool *pool)
{
    mutex_lock(&pool->meta->lock);
    bool writable = pool->meta->writable;
    mutex_unlock(&pool->meta->lock);
    return writable;
}

static int open_again(struct steward *steward, enum pool_access access,
                      struct permissions permissions, struct why *why)
{
    struct service *service = steward->service;
    struct pool *unused = service->pool, *fresh;
    struct pool_options options = unused->options;

    options.access = access;
    options.permissions = permissions;
    options.despite_divergence = access == POOL_READ;
    steward->read_at = clock_now();
    int error = service_open_again(service, &options, &fresh, why);
    if (error)
        return error;
    steward->read_at = clock_now();
    service_pause(service);
    error = mount_replace_fs(service->mount, fresh->fs);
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

static int stop_writing(struct service *service, struct why *why)
{
    bool was_read_only = service->read_only;

    set_read_only(service, true);
    service_pause(service);
    int error = pool_end_writing(service->pool, why);
    service_resume(service);
    if (!error)
        return 0;
    set_read_only(service, was_read_only);
    return FAIL(why, error, "the latest changes cannot be saved: %s", why->text);
}

static int start_writing(struct steward *steward, struct permissions permissions, struct why *why)
{
    struct service *service = steward->service;
    int error = 0;

    if (!is_writing(service->pool)) {
        error = stop_writing(service, why); /* One that another host stopped still runs. */
        if (!error)
            error = open_again(steward, POOL_WRITE, permissions, why);
    }
    if (!error)
        error = check_writable(service->pool, permissions.degraded, why);
    if (!error)
        set_read_only(service, false);
    return error;
}

static int remount(struct steward *steward, const json_t *request, struct why *why)
{
    const json_t *read_only = json_object_get(request, "read_only"),
                 *sync = json_object_get(request, "sync"),
                 *shared = json_object_get(request, "shared");
    struct mount_options options = {
        .flags_set = json_is_true(sync) ? MS_SYNCHRONOUS : 0,
        .flags_cleared = json_is_false(sync) ? MS_SYNCHRONOUS : 0,
        .names_atime = json_object_get(request, "atime"),
        .atime_rule = (enum atime_rule)MIN(json_get_count(request, "atime"), ATIME_STRICT)};
    struct permissions permissions = {json_get_flag(request, "degraded"),
                                      json_get_flag(request, "takeover")};
    int error = 0;

    if (steward->stopping)
        return FAIL(why, -EINTR, "the pool is being unmounted");
    if (shared && json_is_true(shared) != steward->shared)
        return FAIL(why, -EINVAL,
                    "a remount cannot change who is let in; unmount the pool, and mount it again");
    if (read_only)
        error = json_is_true(read_only) ? stop_writing(steward->service, why)
                                        : start_writing(steward, permissions, why);
    if (!error && read_only)
        steward->wants_writing = !json_is_true(read_only);
    if (!error)
        mount_adjust(steward->service->mount, &options);
    return error;
}

json_t *service_remount(struct service *service, const json_t *request)
{
    json_t *reply = json_object();
    struct why why;

    mutex_lock(&service->steward->lock);
    if (remount(service->steward, request, &why))
        json_put_text(reply, "error", why.text);
    mutex_unlock(&service->steward->lock);
    return reply;
}

static bool has_latecomer(struct steward *steward)
{
    struct meta *meta = steward->service->pool->meta;
    bool found = false;

    mutex_lock(&meta->lock);
    /* A reader gains nothing from one whose journal it has read, or written. */
    FOR_EACH_MEMBER(member, meta)
        found |= member_is_active(member) && member->site &&
                 member->attached_at > steward->read_at &&
                 (steward->wants_writing || !(member->has_journal || member->claimed));
    mutex_unlock(&meta->lock);
    return found;
}

static void take_in_latecomers(struct steward *steward)
{
    struct service *service = steward->service;
    struct why why;

    if (!is_writing(service->pool) && has_latecomer(steward) &&
        open_again(steward, steward->wants_writing ? POOL_WRITE_IF_ABLE : POOL_READ,
                   (struct permissions){0}, &why)) {
        log_error("staying read-only: %s", why.text);
        mutex_lock(&service->pool->meta->lock);
        service->pool->meta->read_only_reason = why;
        mutex_unlock(&service->pool->meta->lock);
    }
    if (!steward->wants_writing || check_writable(service->pool, false, &why))
        return;
    set_read_only(service, false);
    int error =
        rights_include_root() ? mount_make_writable(service->mount, service->mountpoint) : 0;
    if (error)
        log_error("cannot remount %s: %s; run 'mount -o remount,rw' on it", service->mountpoint,
                  strerror(-error));
    else
        log_note("enough backends are there, and %s is now writable", service->mountpoint);
}

void steward_guard_disks(struct steward *steward)
{
    if (!steward || !steward->guard)
        return;
    struct pool *pool = steward->service->pool;
    path_list mounts = {0};

    mutex_lock(&steward->guarding);
    mutex_lock(&pool->meta->lock);
    FOR_EACH_SITE(site, pool->meta)
        if (!site->retired && site->seen_mount)
            ARRAY_PUSH(mounts, xstrdup(site->seen_mount));
    mutex_unlock(&pool->meta->lock);
    bool guarded = guard_cover(steward->guard, mounts.items, mounts.count);
    mutex_lock(&pool->meta->lock);
    pool->store->anchors_disks = !guarded;
    mutex_unlock(&pool->meta->lock);
    mutex_unlock(&steward->guarding);
    FOR_EACH_ITEM(path, mounts)
        free(*path);
    free(mounts.items);
}

static void *run(void *argument)
{
    struct steward *steward = argument;

    mutex_lock(&steward->lock);
    while (!steward->stopping) {
        if (steward->service->read_only)
            take_in_latecomers(steward);
        steward_guard_disks(steward);
        cond_wait_until(&steward->stop, &steward->lock, clock_now() + LOOK_EVERY);
    }
    mutex_unlock(&steward->lock);
    return NULL;
}

struct steward *steward_new(struct service *service, struct mount_options *options, bool detached)
{
    struct steward *steward = xcalloc(1, sizeof(*steward));
    struct why why = {""};

    steward->service = service;
    steward->shared = options->shared;
    steward->wants_writing = !options->read_only;
    steward->read_at = clock_now();
    steward->guard = guard_new(&service->id, service->mountpoint, detached);
    mutex_init(&steward->guarding);
    mutex_init(&steward->lock);
    cond_init(&steward->stop);
    set_read_only(service, check_writable(service->pool, options->degraded, &why) != 0);
    if (service->read_only && why.text[0])
        log_error("%s: %s", steward->wants_writing ? "mounting read-only" : "warning", why.text);
    options->read_only |= service->read_only && rights_include_root();
    return steward;
}

void steward_start(struct steward *steward)
{
    steward_guard_disks(steward);
    steward->thread = thread_start("steward", run, steward);
    steward->started = true;
}

void steward_stop(struct steward *steward)
{
    if (!steward)
        return;
    mutex_lock(&steward->lock);
    steward->stopping = true;
    cond_signal(&steward->stop);
    mutex_unlock(&steward->lock);
    if (steward->started)
        thread_join(steward->thread);
}

void steward_free(struct steward *steward)
{
    if (!steward)
        return;
    guard_free(steward->guard);
    mutex_destroy(&steward->guarding);
    mutex_destroy(&steward->lock);
    cond_destroy(&steward->stop);
    free(steward);
}
