#include "daemon/shutdown_guard.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <systemd/sd-login.h>
#include <unistd.h>

#include "backend/disk.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/map.h"
#include "base/rights.h"
#include "base/text.h"
#include "daemon/systemd.h"

#define RETRY_AFTER (60 * SECOND)

struct guard {
    struct id_text pool;
    char *program, *mount_unit;
    char *holder; /* The daemon's unit, if the guard is to stop before it; "" if not. */
    bool detached;
    struct map covered; /* By mount point. */
    ARRAY(char *) units;
    int64_t retry_at;
};

struct guard *guard_new(const struct id *pool, const char *mountpoint, bool detached)
{
    if (!systemd_is_init())
        return NULL;
    struct guard *guard = xcalloc(1, sizeof(*guard));
    guard->pool = id_format(pool);
    guard->program = realpath("/proc/self/exe", NULL);
    guard->mount_unit = systemd_mount_unit(mountpoint);
    guard->detached = detached;
    return guard;
}

/* A session is ended at the start of a shutdown, and on some hosts at a logout. */
static char *choose_holder(const struct guard *guard, sd_bus *bus)
{
    char *unit = NULL;
    bool in_session = sd_pid_get_unit(0, &unit) < 0 || text_ends_with(unit, ".scope") ||
                      strncmp(unit, "user@", 5) == 0;

    if (!in_session)
        return unit;
    free(unit);
    char *holder = xasprintf("galloper-%s-%d.scope", guard->pool.text, getpid());
    if (!guard->detached || systemd_start_scope(bus, holder, getpid(), true))
        holder[0] = '\0';
    return holder;
}

/* systemd cannot name every mount, and orders none that it cannot. */
static int order_after(sd_bus_message *message, const char *unit)
{
    return *unit && strlen(unit) < 256
               ? sd_bus_message_append(message, "(sv)", "After", "as", 1, unit)
               : 0;
}

static int start_guard(struct guard *guard, sd_bus *bus, char *const *mounts, size_t count)
{
    struct id unique = id_random();
    char *name =
             xasprintf(GUARD_PREFIX "%s-%.8s.service", guard->pool.text, id_format(&unique).text),
         user[16];
    sd_bus_message *message = NULL;
    int result = systemd_begin_unit(bus, name, "Saving a Galloper pool at shutdown", &message);

    snprintf(user, sizeof(user), "%u", geteuid());
    if (result >= 0)
        result = sd_bus_message_append(
            message, "(sv)(sv)(sv)(sv)(sv)(sv)(sv)", "Type", "s", "oneshot", "RemainAfterExit", "b",
            true, "DefaultDependencies", "b", false, "IgnoreOnIsolate", "b", true, "Conflicts",
            "as", 1, "shutdown.target", "Before", "as", 1, "shutdown.target", "ExecStop", "a(sasb)",
            1, guard->program, 4, guard->program, "at-shutdown", guard->pool.text, user, false);
    if (result >= 0)
        result = sd_bus_message_append(message, "(sv)", "TimeoutStopUSec", "t", UINT64_MAX);
    if (result >= 0)
        result = order_after(message, guard->holder);
    if (result >= 0)
        result = order_after(message, guard->mount_unit);
    for (size_t i = 0; result >= 0 && i < count; i++) {
        char *unit = systemd_mount_unit(mounts[i]);
        result = order_after(message, unit);
        free(unit);
    }
    result = systemd_start_unit(bus, message, result);
    if (result)
        free(name);
    else
        ARRAY_PUSH(guard->units, name);
    return result;
}

bool guard_cover(struct guard *guard, char *const *mounts, size_t count)
{
    sd_bus *bus = NULL;
    bool covered = true;

    for (size_t i = 0; i < count; i++)
        covered &= map_get(&guard->covered, span_of_text(mounts[i])) != NULL;
    if (covered || !rights_include_root() || clock_now() < guard->retry_at)
        return covered;
    /* A transient unit's order cannot be changed, so a new disk gets one more guard. */
    int error = guard->program ? systemd_connect(&bus) : -ENOENT;
    if (!error && !guard->holder)
        guard->holder = choose_holder(guard, bus);
    if (!error)
        error = start_guard(guard, bus, mounts, count);
    sd_bus_flush_close_unref(bus);
    if (error && !guard->retry_at)
        log_note("systemd does not order this pool's shutdown (%s), so its disks stay busy while "
                 "changes are unsaved",
                 strerror(-error));
    guard->retry_at = error ? clock_now() + RETRY_AFTER : 0;
    for (size_t i = 0; !error && i < count; i++)
        map_put(&guard->covered, span_of_text(mounts[i]), guard);
    return !error;
}

void guard_free(struct guard *guard)
{
    sd_bus *bus = NULL;

    if (!guard)
        return;
    bool connected = guard->units.count && systemd_connect(&bus) == 0;
    FOR_EACH_ITEM(unit, guard->units) {
        /* One that stays, as after a crash, finds no pool to stop. */
        if (connected)
            (void)sd_bus_call_method(bus, SYSTEMD_MANAGER, "StopUnit", NULL, NULL, "ss", *unit,
                                     "fail");
        free(*unit);
    }
    sd_bus_flush_close_unref(bus);
    map_clear(&guard->covered, NULL);
    free(guard->units.items);
    free(guard->program);
    free(guard->mount_unit);
    free(guard->holder);
    free(guard);
}
