#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/pidfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "cli/client.h"
#include "cli/command.h"
#include "cli/mounted_pool.h"
#include "cli/terminal.h"
#include "fuse/mount_table.h"

#define UNMOUNT_FAILURE 32 /* What umount(8) expects of a helper. */
/* A thread stuck in a hung backend can keep a process that has finished from ever being gone. */
#define EXIT_PATIENCE_MS 3000

/* With a daemon that answers nobody, for an owner who has said not to wait. */
#define SHORT_PATIENCE (2 * SECOND)

struct unmounting {
    const char *mountpoint;
    bool force, lazy;
    struct id pool;
};

/* Leaves the connection open for more. */
static int ask(const struct unmounting *unmounting, const char *name, struct connection *connection,
               struct why *why)
{
    json_t *request = json_pack("{ss}", "request", name), *reply = NULL;

    if (connection_connect(&unmounting->pool, connection) == 0) {
        connection->patience =
            unmounting->force || unmounting->lazy ? SHORT_PATIENCE : connection->patience;
        reply = client_exchange(connection, request);
    }
    int error = connection->timed_out                       ? -ETIMEDOUT
                : !reply || json_get_flag(reply, "closing") ? -ENOTCONN
                : json_object_get(reply, "error")           ? -EIO
                                                            : 0;
    why_set(why, "%s", json_get_text(reply, "error"));
    json_decref(request);
    json_decref(reply);
    return error;
}

static int await_daemon(struct connection *connection, int process, struct why *why)
{
    json_t *reply = connection_await(connection);

    if (connection->timed_out)
        return FAIL(why, -ETIMEDOUT,
                    "it is unmounted, but the daemon has stopped answering before it saved all; "
                    "let it go on");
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
static bool still_serves(const struct unmounting *unmounting)
{
    struct connection connection = {.socket = -1};
    struct why unused;
    bool serves = ask(unmounting, "hello", &connection, &unused) == 0;

    connection_close(&connection);
    return serves;
}

/* Forcing cuts the connection, so that programs which wait on the daemon get an error. */
static int unmount_silent(const struct unmounting *unmounting, struct why *why)
{
    if (!unmounting->force && !unmounting->lazy)
        return FAIL(why, -ETIMEDOUT,
                    "the daemon does not answer; if it is stopped, let it go on, or use --force");
    log_error("warning: the daemon does not answer; it saves what it has if it ever goes on");
    return mounted_detach(unmounting->mountpoint, MNT_DETACH | (unmounting->force ? MNT_FORCE : 0),
                          why);
}

static int unmount(struct unmounting *unmounting, struct why *why)
{
    struct connection connection = {.socket = -1};
    int process = -1, error = mounted_pool_id(unmounting->mountpoint, &unmounting->pool, why);
    /* With no daemon, there is nothing to save or to wait for, and nobody can use the mount. */
    bool lazy = unmounting->lazy || (error == -ENOTCONN && unmounting->force);
    uid_t user;
    pid_t daemon;

    error = error ? -ENOTCONN : ask(unmounting, "sync", &connection, why);
    bool unsaved = error == -EIO;
    connection_close(&connection);
    if (error == -ETIMEDOUT)
        return unmount_silent(unmounting, why);
    if (unsaved && !unmounting->force)
        return FAIL(why, error, "unmounting would lose the latest changes (--force does): %s",
                    why->text);
    bool waits = error != -ENOTCONN && !lazy &&
                 ask(unmounting, unsaved ? "abandon" : "await", &connection, why) == 0;
    if (waits && connection_peer(connection.socket, &user, &daemon))
        process = pidfd_open(daemon, 0);
    error = mounted_detach(unmounting->mountpoint, lazy ? MNT_DETACH : 0, why);
    if (!error && waits && !still_serves(unmounting))
        error = await_daemon(&connection, process, why);
    connection_close(&connection);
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
    struct unmounting unmounting = {
        .mountpoint = mountpoint, .force = arguments->force, .lazy = arguments->lazy};
    int error =
        source ? unmount(&unmounting, &why)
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
    .summary = "Unmount a pool. Returns once all is durable and the daemon is gone.",
    .help = "'galloper umount' is the same.\n\n"
            "  --force    unmount even if the latest changes cannot be saved, and lose them;\n"
            "             or if the daemon does not answer\n\n"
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
