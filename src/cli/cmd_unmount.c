#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/pidfd.h>
#include <unistd.h>

#include "base/process.h"
#include "cli/command.h"
#include "cli/mounted.h"
#include "cli/reach.h"
#include "cli/terminal.h"

#define UNMOUNT_FAILURE 32 /* What umount(8) expects of a helper. */
/* A thread stuck in a hung backend can keep a process that has finished from ever being gone. */
#define EXIT_PATIENCE_MS 3000

static int detach_as_user(const char *mountpoint, bool lazy)
{
    const char *const words[] = {"fusermount3", lazy ? "-quz" : "-qu", "--", mountpoint, NULL};
    pid_t child;
    int result = process_start(&(struct process){words, environ, -1, -1, false}, &child);

    result = result ? result : process_wait(child);
    return result > 0 ? -EBUSY : result;
}

static int detach(const char *mountpoint, bool lazy, struct why *why)
{
    int error = umount2(mountpoint, UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0)) ? -errno : 0;

    if (error == -EPERM)
        error = detach_as_user(mountpoint, lazy);
    if (error == -EBUSY)
        return FAIL(why, error,
                    "%s is in use, or is not yours; leave it and close its files, then try again",
                    mountpoint);
    return error ? FAIL(why, error, "cannot unmount %s: %s", mountpoint, strerror(-error)) : 0;
}

/* Leaves the wire open for more. */
static int ask(const struct id *pool, const char *name, struct wire *wire, struct why *why)
{
    json_t *request = json_pack("{ss}", "request", name);
    json_t *reply = wire_connect(pool, wire) ? NULL : reach_exchange(wire, request);
    int error = !reply || json_get_flag(reply, "closing") ? -ENOTCONN
                : json_object_get(reply, "error")         ? -EIO
                                                          : 0;

    why_set(why, "%s", json_get_text(reply, "error"));
    json_decref(request);
    json_decref(reply);
    return error;
}

static int await_daemon(struct wire *wire, int process, struct why *why)
{
    json_t *reply = wire_receive(wire, REQUEST_LIMIT);
    int error = reply && !json_object_get(reply, "error") ? 0 : -EIO;

    why_set(why, "%s",
            reply ? json_get_text(reply, "error")
                  : "the daemon died while unmounting; what fsync acknowledged is safe");
    json_decref(reply);
    if (process >= 0)
        (void)poll(&(struct pollfd){.fd = process, .events = POLLIN}, 1, EXIT_PATIENCE_MS);
    return error;
}

/* A bind mount of the pool keeps its daemon serving. */
static bool still_serves(const struct id *pool)
{
    struct wire wire = {.socket = -1};
    struct why unused;
    bool serves = ask(pool, "hello", &wire, &unused) == 0;

    wire_close(&wire);
    return serves;
}

static int unmount(const char *mountpoint, bool force, bool lazy, struct why *why)
{
    struct wire wire = {.socket = -1};
    struct id pool = {{0}};
    int process = -1;
    /* With no daemon to ask, there is nothing to save or to wait for. */
    int error =
        mounted_pool_id(mountpoint, &pool, why) ? -ENOTCONN : ask(&pool, "sync", &wire, why);
    bool unsaved = error == -EIO;
    uid_t user;
    pid_t daemon;

    wire_close(&wire);
    if (unsaved && !force)
        return FAIL(why, error, "unmounting would lose the latest changes (--force does): %s",
                    why->text);
    bool waits =
        error != -ENOTCONN && !lazy && ask(&pool, unsaved ? "abandon" : "await", &wire, why) == 0;
    if (waits && wire_peer(wire.socket, &user, &daemon))
        process = pidfd_open(daemon, 0);
    error = detach(mountpoint, lazy, why);
    if (!error && waits && !still_serves(&pool))
        error = await_daemon(&wire, process, why);
    wire_close(&wire);
    if (process >= 0 && close(process) && !error)
        error = FAIL(why, -errno, "cannot close a descriptor: %s", strerror(errno));
    return error;
}

static int run(const struct arguments *arguments)
{
    const char *given = arguments->operands.items[0];
    char *mountpoint = mountpoint_resolve(given),
         *source = mountpoint ? mounted_source(mountpoint) : NULL;
    struct why why;
    int error =
        source ? unmount(mountpoint, arguments->force, arguments->lazy, &why)
               : FAIL(&why, -EINVAL, "no pool is mounted on %s; give a pool's mount point", given);

    free(mountpoint);
    free(source);
    return error ? complain(&why, EXIT_FAILED) : EXIT_DONE;
}

static int run_helper(const struct arguments *arguments)
{
    return run(arguments) ? UNMOUNT_FAILURE : EXIT_DONE;
}

const struct command unmount_command = {
    .name = "unmount",
    .usage = "MOUNTPOINT [--force]",
    .summary = "Unmount a pool. Returns once everything is durable and the daemon is gone.",
    .help = "  --force    unmount even if the latest changes cannot be saved, and lose them\n\n"
            "Example:\n  galloper unmount /srv/pool\n",
    .least_operands = 1,
    .most_operands = 1,
    .options = {OPTION("force", 'f', FLAG, force)},
    .run = run,
};

const struct command unmount_helper_command = {
    .name = "unmount",
    .usage = "MOUNTPOINT [-flnrv]",
    .summary = "Unmount a pool, as umount(8) asks.",
    .help = "See mount.galloper(8).\n",
    .least_operands = 1,
    .most_operands = 1,
    .usage_status = EXIT_FAILED,
    .options = {OPTION(NULL, 'f', FLAG, force), OPTION(NULL, 'l', FLAG, lazy),
                OPTION(NULL, 'n', FLAG, ignored), OPTION(NULL, 'r', FLAG, ignored),
                OPTION(NULL, 'v', FLAG, ignored), OPTION(NULL, 't', VALUE, ignored)},
    .run = run_helper,
};
