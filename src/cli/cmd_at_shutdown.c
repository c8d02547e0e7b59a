/* What a guard runs when it is stopped: see guard.h. */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <systemd/sd-login.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/command.h"
#include "cli/terminal.h"
#include "daemon/shutdown_guard.h"
#include "daemon/systemd.h"

#define LONGEST_SYNC (120 * SECOND)
#define LONGEST_SAVE (900 * SECOND)
#define LOOK_EVERY (50 * MILLISECOND)
#define QUIET_LOOKS 4 /* One job may have ended, and the next not begun. */

static bool is_shutting_down(sd_bus *bus)
{
    char *state = NULL;
    bool stopping =
        sd_bus_get_property_string(bus, SYSTEMD_MANAGER, "SystemState", NULL, &state) >= 0 &&
        strcmp(state, "stopping") == 0;

    free(state);
    return stopping;
}

struct daemon {
    struct id pool;
    pid_t process;
    char *mount_unit; /* NULL if it does not answer. */
};

static struct daemon find_daemon(const struct id *pool)
{
    json_t *request = json_pack("{ss}", "request", "hello"), *hello = NULL;
    struct daemon daemon = {.pool = *pool};
    struct connection connection;
    uid_t user;

    if (connection_connect(pool, &connection) == 0 &&
        connection_peer(connection.socket, &user, &daemon.process) && daemon.process > 0 &&
        kill(daemon.process, SIGCONT) == 0)
        hello = client_exchange(&connection, request);
    char *exact = json_get_exact(json_object_get(hello, "mounted_on_hex"));
    if (*json_get_text(hello, "mounted_on"))
        daemon.mount_unit = systemd_mount_unit(exact ? exact : json_get_text(hello, "mounted_on"));
    free(exact);
    connection_close(&connection);
    json_decref(request);
    json_decref(hello);
    return daemon;
}

/* Guards do not wait for each other, except for that of a pool whose backends are in this one. */
static bool may_use_pool(sd_bus *bus, const struct daemon *daemon, const char *unit,
                         const char *unit_path)
{
    char **earlier = NULL;
    bool uses = strncmp(unit, GUARD_PREFIX, strlen(GUARD_PREFIX)) != 0;

    if (uses || !daemon->mount_unit || strstr(unit, id_format(&daemon->pool).text) ||
        sd_bus_get_property_strv(bus, "org.freedesktop.systemd1", unit_path,
                                 "org.freedesktop.systemd1.Unit", "After", NULL, &earlier) < 0)
        return uses;
    for (size_t i = 0; earlier && earlier[i]; i++) {
        uses |= strcmp(earlier[i], daemon->mount_unit) == 0;
        free(earlier[i]);
    }
    free(earlier);
    return uses;
}

static bool others_are_stopping(sd_bus *bus, const struct daemon *daemon)
{
    sd_bus_message *jobs = NULL;
    const char *unit, *type, *state, *path;
    bool found = false;

    if (sd_bus_call_method(bus, SYSTEMD_MANAGER, "ListJobs", NULL, &jobs, "") >= 0 &&
        sd_bus_message_enter_container(jobs, 'a', "(usssoo)") > 0)
        while (!found &&
               sd_bus_message_read(jobs, "(usssoo)", NULL, &unit, &type, &state, NULL, &path) > 0)
            found = strcmp(type, "stop") == 0 && strcmp(state, "running") == 0 &&
                    may_use_pool(bus, daemon, unit, path);
    sd_bus_message_unref(jobs);
    return found;
}

/* Their own timeouts bound this. Once none runs, the rest of the shutdown is waiting for us. */
static void let_others_stop(sd_bus *bus, const struct daemon *daemon)
{
    for (unsigned quiet = 0; quiet < QUIET_LOOKS; clock_sleep(LOOK_EVERY))
        quiet = others_are_stopping(bus, daemon) ? 0 : quiet + 1;
}

/* An owner's service that mounted the pool may save to it too, so it stops without the daemon. */
static void stop_holder(sd_bus *bus, const struct daemon *daemon)
{
    char *holder = NULL,
         *scope = xasprintf("galloper-%s-%d.scope", id_format(&daemon->pool).text, daemon->process);

    if (sd_pid_get_unit(daemon->process, &holder) >= 0 && text_ends_with(holder, ".service") &&
        strncmp(holder, "galloper@", 9) != 0) {
        int error = systemd_start_scope(bus, scope, daemon->process, false);
        let_others_stop(bus, daemon); /* Which gives the move its time. */
        if (sd_bus_call_method(bus, SYSTEMD_MANAGER, "StopUnit", NULL, NULL, "ss", holder,
                               "ignore-dependencies") < 0 ||
            error)
            log_error("the pool may end before %s has stopped", holder);
        let_others_stop(bus, daemon);
    }
    free(holder);
    free(scope);
}

/* For images in the pool that are still mounted. In a child, since a dead server blocks it. */
static void flush_filesystems(void)
{
    int64_t deadline = clock_now() + LONGEST_SYNC;
    pid_t child = fork();

    if (child == 0) {
        sync();
        _exit(0);
    }
    if (child < 0)
        log_error("cannot flush the filesystems: %s", strerror(errno));
    while (child > 0 && waitpid(child, NULL, WNOHANG) == 0 && clock_now() < deadline)
        clock_sleep(LOOK_EVERY);
}

static void end_daemon(sd_bus *bus, const struct id *pool)
{
    struct daemon daemon = find_daemon(pool);

    let_others_stop(bus, &daemon);
    if (daemon.mount_unit) {
        stop_holder(bus, &daemon);
        flush_filesystems();
    }
    free(daemon.mount_unit);
    /* It may have been unmounted meanwhile. A signal ends it even if its mount is in use. */
    daemon = find_daemon(pool);
    if (daemon.mount_unit && kill(daemon.process, SIGTERM))
        log_error("cannot end the daemon: %s", strerror(errno));
    free(daemon.mount_unit);
}

static int await_daemon(const struct id *pool, struct why *why)
{
    int64_t deadline = clock_now() + LONGEST_SAVE;
    int lock;

    while ((lock = host_lock(pool, why)) == -EWOULDBLOCK && clock_now() < deadline)
        clock_sleep(LOOK_EVERY);
    if (lock >= 0)
        host_unlock(pool, lock);
    return MIN(lock, 0);
}

static int run(const struct arguments *arguments)
{
    const char *id = arguments->operands.items[0], *user = arguments->operands.items[1];
    sd_bus *bus = NULL;
    struct id pool;
    struct why why;

    if (!id_parse(id, &pool) || user[strspn(user, "0123456789")])
        return command_misused(&at_shutdown_command, "give a pool's id and a user's number");
    host_trust((uid_t)strtoul(user, NULL, 10));
    int error = systemd_connect(&bus);
    if (error) {
        why_set(&why, "cannot reach systemd: %s; only its units should run this", strerror(-error));
    } else if (is_shutting_down(bus)) {
        end_daemon(bus, &pool);
        error = await_daemon(&pool, &why);
    }
    sd_bus_flush_close_unref(bus);
    return error ? complain(&why, EXIT_FAILED) : EXIT_DONE;
}

const struct command at_shutdown_command = {
    .name = "at-shutdown",
    .usage = "ID USER",
    .summary =
        "If the machine is shutting down, let other services stop, then end a pool's daemon.",
    .help = "systemd runs this.\n",
    .least_operands = 2,
    .most_operands = 2,
    .run = run,
};
