#include "daemon/supervisor.h"

#include <errno.h>
#include <string.h>
#include <sys/mount.h>

#include "base/clock.h"
#include "base/rights.h"
#include "base/thread.h"
#include "daemon/follower.h"
#include "daemon/shutdown_guard.h"
#include "pool/cache.h"
#include "pool/health.h"

#define LOOK_EVERY (SECOND / 5)

struct supervisor {
    struct service *service;
    bool shared;
    pthread_t thread;
    pthread_mutex_t guarding; /* Held to use the guard. Taken after the next. */
    pthread_mutex_t lock; /* Guards the rest, and is held to change the service's mode or pool. */
    pthread_cond_t stop;
    bool started, stopping;
    bool wants_writing, follows;
    struct follower follower;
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

static int open_again(struct supervisor *supervisor, enum pool_access access,
                      struct permissions permissions, struct why *why)
{
    struct service *service = supervisor->service;
    struct pool_options options = service->pool->options;
    struct pool *fresh;

    options.access = access;
    options.permissions = permissions;
    options.despite_divergence = access == POOL_READ;
    supervisor->read_at = clock_now();
    cache_give_way(service->pool);
    int error = service_open_again(service, &options, &fresh, why);
    if (error)
        return error;
    supervisor->read_at = clock_now();
    return service_move_to(service, fresh, why);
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

static int start_writing(struct supervisor *supervisor, struct permissions permissions,
                         struct why *why)
{
    struct service *service = supervisor->service;
    int error = 0;

    if (!is_writing(service->pool)) {
        error = stop_writing(service, why); /* One that another host stopped still runs. */
        if (!error)
            error = open_again(supervisor, POOL_WRITE, permissions, why);
    }
    if (!error)
        error = check_writable(service->pool, permissions.degraded, why);
    if (!error)
        set_read_only(service, false);
    return error;
}

static int remount(struct supervisor *supervisor, const json_t *request, struct why *why)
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

    if (supervisor->stopping)
        return FAIL(why, -EINTR, "the pool is being unmounted");
    if (shared && json_is_true(shared) != supervisor->shared)
        return FAIL(why, -EINVAL,
                    "a remount cannot change who is let in; unmount the pool, and mount it again");
    if (supervisor->follows ? json_is_false(read_only) : json_get_flag(request, "follow"))
        return FAIL(
            why, -EINVAL,
            "a remount cannot begin or end following; unmount the pool, and mount it again");
    if (read_only && !supervisor->follows)
        error = json_is_true(read_only) ? stop_writing(supervisor->service, why)
                                        : start_writing(supervisor, permissions, why);
    if (!error && read_only)
        supervisor->wants_writing = !json_is_true(read_only);
    if (!error)
        mount_adjust(supervisor->service->mount, &options);
    return error;
}

json_t *service_remount(struct service *service, const json_t *request)
{
    json_t *reply = json_object();
    struct why why;

    mutex_lock(&service->supervisor->lock);
    if (remount(service->supervisor, request, &why))
        json_put_text(reply, "error", why.text);
    mutex_unlock(&service->supervisor->lock);
    return reply;
}

static bool has_latecomer(struct supervisor *supervisor)
{
    struct meta *meta = supervisor->service->pool->meta;
    bool found = false;

    mutex_lock(&meta->lock);
    /* A reader gains nothing from one whose journal it has read, or written. */
    FOR_EACH_MEMBER(member, meta)
        found |= member_is_active(member) && member->site &&
                 member->attached_at > supervisor->read_at &&
                 (supervisor->wants_writing || !(member->has_journal || member->claimed));
    mutex_unlock(&meta->lock);
    return found;
}

static void take_in_latecomers(struct supervisor *supervisor)
{
    struct service *service = supervisor->service;
    struct why why;

    if (!is_writing(service->pool) && has_latecomer(supervisor) &&
        open_again(supervisor, supervisor->wants_writing ? POOL_WRITE_IF_ABLE : POOL_READ,
                   (struct permissions){0}, &why)) {
        log_error("staying read-only: %s", why.text);
        mutex_lock(&service->pool->meta->lock);
        service->pool->meta->read_only_reason = why;
        mutex_unlock(&service->pool->meta->lock);
    }
    if (!supervisor->wants_writing || check_writable(service->pool, false, &why))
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

void supervisor_guard_disks(struct supervisor *supervisor)
{
    if (!supervisor || !supervisor->guard)
        return;
    struct pool *pool = supervisor->service->pool;
    path_list mounts = {0};

    mutex_lock(&supervisor->guarding);
    mutex_lock(&pool->meta->lock);
    FOR_EACH_SITE(site, pool->meta)
        if (!site->retired && site->seen_mount)
            ARRAY_PUSH(mounts, xstrdup(site->seen_mount));
    mutex_unlock(&pool->meta->lock);
    bool guarded = guard_cover(supervisor->guard, mounts.items, mounts.count);
    mutex_lock(&pool->meta->lock);
    pool->store->anchors_disks = !guarded;
    mutex_unlock(&pool->meta->lock);
    mutex_unlock(&supervisor->guarding);
    FOR_EACH_ITEM(path, mounts)
        free(*path);
    free(mounts.items);
}

/* Readers that fail together share a round. */
static bool catch_up_for_reader(void *context, struct reread *reread)
{
    struct supervisor *supervisor = context;
    int64_t failed_at = clock_now();

    if (reread->tries > 1)
        clock_sleep(MIN(reread->tries * MILLISECOND, LOOK_EVERY));
    mutex_lock(&supervisor->lock);
    if (!supervisor->stopping && (supervisor->follower.looked_at < failed_at || reread->tries))
        follower_round(supervisor->service, &supervisor->follower, true);
    struct pool *pool = supervisor->service->pool;
    mutex_lock(&pool->meta->lock);
    bool is_worth_it = follow_is_worth_rereading(pool, reread);
    mutex_unlock(&pool->meta->lock);
    mutex_unlock(&supervisor->lock);
    return is_worth_it;
}

static void *run(void *argument)
{
    struct supervisor *supervisor = argument;

    mutex_lock(&supervisor->lock);
    while (!supervisor->stopping) {
        if (supervisor->follows)
            follower_round(supervisor->service, &supervisor->follower, false);
        else if (supervisor->service->read_only)
            take_in_latecomers(supervisor);
        supervisor_guard_disks(supervisor);
        cond_wait_until(&supervisor->stop, &supervisor->lock, clock_now() + LOOK_EVERY);
    }
    mutex_unlock(&supervisor->lock);
    return NULL;
}

struct supervisor *supervisor_new(struct service *service, struct mount_options *options,
                                  bool detached)
{
    struct supervisor *supervisor = xcalloc(1, sizeof(*supervisor));
    struct why why = {""};

    supervisor->service = service;
    supervisor->shared = options->shared;
    supervisor->follows = options->follow;
    options->name = service->id;
    if (options->follow)
        options->following = (struct following){catch_up_for_reader, supervisor};
    supervisor->wants_writing = !options->read_only;
    supervisor->read_at = clock_now();
    supervisor->guard = guard_new(&service->id, service->mountpoint, detached);
    mutex_init(&supervisor->guarding);
    mutex_init(&supervisor->lock);
    cond_init(&supervisor->stop);
    set_read_only(service, check_writable(service->pool, options->degraded, &why) != 0);
    if (service->read_only && why.text[0])
        log_error("%s: %s", supervisor->wants_writing ? "mounting read-only" : "warning", why.text);
    options->read_only |= service->read_only && rights_include_root();
    return supervisor;
}

void supervisor_start(struct supervisor *supervisor)
{
    supervisor_guard_disks(supervisor);
    supervisor->thread = thread_start("supervisor", run, supervisor);
    supervisor->started = true;
}

void supervisor_stop(struct supervisor *supervisor)
{
    if (!supervisor)
        return;
    mutex_lock(&supervisor->lock);
    supervisor->stopping = true;
    cond_signal(&supervisor->stop);
    mutex_unlock(&supervisor->lock);
    if (supervisor->started)
        thread_join(supervisor->thread);
}

void supervisor_free(struct supervisor *supervisor)
{
    if (!supervisor)
        return;
    guard_free(supervisor->guard);
    mutex_destroy(&supervisor->guarding);
    mutex_destroy(&supervisor->lock);
    cond_destroy(&supervisor->stop);
    free(supervisor);
}
