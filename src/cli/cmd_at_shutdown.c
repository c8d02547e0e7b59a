/* What a guard runs when it is stopped: see guard.h. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "cli/command.h"
#include "cli/guard.h"
#include "cli/reach.h"
#include "cli/systemd.h"
#include "cli/terminal.h"

#define LONGEST_WAIT (300 * SECOND)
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

static bool others_are_stopping(sd_bus *bus)
{
    sd_bus_message *jobs = NULL;
    const char *unit, *state;
    bool found = false;

    if (sd_bus_call_method(bus, SYSTEMD_MANAGER, "ListJobs", NULL, &jobs, "") >= 0 &&
        sd_bus_message_enter_container(jobs, 'a', "(usssoo)") > 0)
        while (sd_bus_message_read(jobs, "(usssoo)", NULL, &unit, NULL, &state, NULL, NULL) > 0)
            found |= strcmp(state, "running") == 0 &&
                     strncmp(unit, GUARD_PREFIX, strlen(GUARD_PREFIX)) != 0;
    sd_bus_message_unref(jobs);
    return found;
}

/* Any of them may save to the pool. Once none runs, the rest of the shutdown is waiting for us. */
static void let_others_stop(sd_bus *bus)
{
    int64_t deadline = clock_now() + LONGEST_WAIT;

    for (unsigned quiet = 0; quiet < QUIET_LOOKS && clock_now() < deadline; clock_sleep(LOOK_EVERY))
        quiet = others_are_stopping(bus) ? 0 : quiet + 1;
}

/* Pages that were written through a mapping reach the daemon only if they are sent. */
static void flush_kernel(const json_t *hello)
{
    char *exact = json_get_exact(json_object_get(hello, "mounted_on_hex"));
    int root = open(exact ? exact : json_get_text(hello, "mounted_on"),
                    O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (root >= 0 && (syncfs(root) | close(root)))
        log_error("cannot flush the mount: %s", strerror(errno));
    free(exact);
}

/* A signal ends the daemon even if its mount is in use. It saves all first. */
static void end_daemon(const struct id *pool)
{
    json_t *request = json_pack("{ss}", "request", "hello"), *hello = NULL;
    struct wire wire;
    uid_t user;
    pid_t daemon;

    if (wire_connect(pool, &wire) == 0 && wire_peer(wire.socket, &user, &daemon) && daemon > 0 &&
        kill(daemon, SIGCONT) == 0)
        hello = reach_exchange(&wire, request);
    if (*json_get_text(hello, "mounted_on")) {
        flush_kernel(hello);
        if (kill(daemon, SIGTERM))
            log_error("cannot end the daemon: %s", strerror(errno));
    }
    wire_close(&wire);
    json_decref(request);
    json_decref(hello);
}

static int await_daemon(const struct id *pool, struct why *why)
{
    int lock;

    /* The unit's own timeout bounds this. */
    while ((lock = host_lock(pool, why)) == -EWOULDBLOCK)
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
        let_others_stop(bus);
        end_daemon(&pool);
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
