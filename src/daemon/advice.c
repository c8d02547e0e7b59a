#include "daemon/advice.h"

#include <string.h>

#include "base/text.h"
#include "code/spec.h"

static const json_t *first_in_state(const json_t *status, const char *state)
{
    const json_t *backend;
    size_t i;

    json_array_foreach(json_object_get(status, "backends"), i, backend)
        if (strcmp(json_get_text(backend, "state"), state) == 0 && !json_get_flag(backend, "spare"))
            return backend;
    return NULL;
}

static char *about_backend(const json_t *status, const char *pool)
{
    static const char *const states[] = {"faulted", "missing", "foreign", "offline"};
    const json_t *backend = NULL;

    for (size_t i = 0; !backend && i < COUNT_OF(states); i++)
        backend = first_in_state(status, states[i]);
    if (!backend)
        return NULL;
    const char *state = json_get_text(backend, "state"), *path = json_get_text(backend, "path");
    char *name = text_shell_word(json_get_text(backend, "name")), *action;
    if (strcmp(state, "offline") == 0)
        action = xasprintf("when its maintenance is over, run: galloper online %s %s", pool, name);
    else if (strcmp(state, "foreign") == 0)
        action = xasprintf(
            "%s is left untouched; put the right disk there, or empty it for the pool to use",
            path);
    else
        action = xasprintf("bring back %s, or put an empty disk at %s, or run: galloper replace %s "
                           "%s NEW_DIRECTORY",
                           name, *path ? path : "its path", pool, name);
    free(name);
    return action;
}

/* The backends that are short of that, as " on a, b". */
static char *list_short(const json_t *status, const char *what)
{
    char *list = xstrdup("");
    const json_t *backend;
    size_t i;

    json_array_foreach(json_object_get(status, "backends"), i, backend) {
        if (strcmp(json_get_text(backend, "short_of"), what) != 0)
            continue;
        char *longer =
            xasprintf("%s%s%s", list, *list ? ", " : " on ", json_get_text(backend, "name"));
        free(list);
        list = longer;
    }
    return list;
}

static char *about_shortage(const json_t *status, const char *pool)
{
    const char *what = json_get_text(status, "short_of");

    if (strcmp(what, "index") == 0)
        return xstrdup("space is low under index_dir; free some there, or set index_dir to another "
                       "directory and mount again");
    char *where = list_short(status, strcmp(what, "inodes") == 0 ? what : "space"), *action;
    if (strcmp(what, "journal") == 0)
        action =
            xasprintf("space for the journal is low%s; free some there, or delete files", where);
    else
        action = xasprintf("%s low%s; delete files, or run: galloper add %s NEW_DIRECTORY",
                           strcmp(what, "inodes") == 0 ? "inodes are" : "space is", where, pool);
    free(where);
    return action;
}

static bool could_survive_two(const json_t *status)
{
    const json_t *backend;
    unsigned members = 0;
    size_t i;

    json_array_foreach(json_object_get(status, "backends"), i, backend)
        members += strcmp(json_get_text(backend, "state"), "online") == 0;
    return json_get_count(status, "survive") &&
           json_get_count(status, "survive") < spec_default_tolerance(members);
}

/* A pool that is mounted takes the option that its reason names only by a remount. */
static char *about_read_only(const char *reason, const char *pool, const char *config)
{
    const char *option = strstr(reason, "-o takeover")   ? "takeover"
                         : strstr(reason, "-o degraded") ? "degraded"
                                                         : NULL;

    return option ? xasprintf("it is read-only until this is seen to: %s; for this mount, that is: "
                              "galloper mount %s %s -o remount,rw,%s",
                              reason, config, pool, option)
                  : xasprintf("it is read-only until this is seen to: %s", reason);
}

static char *choose_action(const json_t *status, const char *pool, const char *config)
{
    bool mounted = *json_get_text(status, "mountpoint");
    const char *state = json_get_text(status, "state");

    const char *reason = json_get_text(status, "reason");
    bool read_only = json_get_flag(status, "read_only");

    if (*reason)
        return read_only ? about_read_only(reason, pool, config) : xstrdup(reason);
    if (*json_get_text(status, "owner") && mounted)
        return xasprintf("the host %s has the pool, or went down with it; to write here once it is "
                         "down, run: galloper mount %s %s -o remount,rw,takeover",
                         json_get_text(status, "owner"), config, pool);
    if (*json_get_text(status, "owner"))
        return xasprintf("the host %s has the pool, or went down with it; unmount it there, or if "
                         "that host is down, run: galloper mount %s MOUNTPOINT -o takeover",
                         json_get_text(status, "owner"), config);
    if (json_get_flag(status, "suspended") && json_get_flag(status, "low_space"))
        return about_shortage(status, pool);
    if (json_get_flag(status, "suspended"))
        return xstrdup("writes fail until more backends are back; what was written is kept, and "
                       "the pool resumes by itself");
    if (json_get_flag(status, "data_lost"))
        return xasprintf("some data cannot be read; bring back any missing backends, and to list "
                         "the files, run: galloper %s %s",
                         mounted ? "repair" : "fsck", mounted ? pool : config);
    char *action = about_backend(status, pool);
    if (action)
        return action;
    if (mounted && read_only && strcmp(state, "healthy") != 0)
        return xasprintf(
            "a read-only mount repairs nothing; run: galloper mount %s %s -o remount,rw", config,
            pool);
    if (strcmp(state, "rebuilding") == 0 && !json_get_flag(status, "low_space"))
        return xstrdup("none; the pool is repairing itself");
    if (strcmp(state, "degraded") == 0)
        return json_get_flag(status, "low_space")
                   ? xstrdup("free some space on the backends, so that the repair can finish")
                   : xasprintf("run: galloper repair %s", pool);
    if (json_get_flag(status, "low_space"))
        return about_shortage(status, pool);
    if (json_get_flag(status, "last_scrub_in_future"))
        return xasprintf("the last scrub is dated in the future, so one is overdue; check the "
                         "clock, then run: galloper scrub %s",
                         pool);
    if (could_survive_two(status))
        return xasprintf(
            "with this many backends it is wise to survive two losses, for the space of "
            "one or two of them; run: galloper convert %s --survive 2",
            pool);
    return NULL;
}

void advice_add_action(json_t *status)
{
    const char *mountpoint = json_get_text(status, "mountpoint");
    char *config = text_shell_word(json_get_text(status, "config"));
    char *pool = *mountpoint ? text_shell_word(mountpoint) : xstrdup(config);
    char *action = choose_action(status, pool, config);

    json_put_text(status, "action", action);
    free(action);
    free(pool);
    free(config);
}
