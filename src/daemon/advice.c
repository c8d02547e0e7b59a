#include "daemon/advice.h"

#include <inttypes.h>
#include <string.h>

#include "base/text.h"
#include "code/spec.h"

#define LONG_LAG 60 /* Seconds. A network filesystem's cache can account for less. */

struct advice {
    const json_t *status;
    char *pool, *config; /* As words for a shell. */
    char *text;          /* NULL while there is nothing to do. */
};

/* Some backends' names and paths, as "a", "a and b" or "a, b and c". */
struct group {
    size_t count;
    char *names, *paths;
    char *operand; /* For a command: the name if there is one, else a word to stand for each. */
};

typedef bool backend_test(const json_t *backend, const char *argument);

#define ADVISE(advice, ...)                                                                        \
    (text_append(&(advice)->text, "%s", (advice)->text ? "; also, " : ""),                         \
     text_append(&(advice)->text, __VA_ARGS__))

static bool is_in_state(const json_t *backend, const char *states)
{
    return strstr(states, json_get_text(backend, "state")) && !json_get_flag(backend, "spare");
}

static bool is_short_of(const json_t *backend, const char *what)
{
    return strcmp(json_get_text(backend, "short_of"), what) == 0;
}

static bool has_had(const json_t *backend, const char *errors)
{
    return json_get_count(backend, errors) && is_in_state(backend, "online rebuilding");
}

static struct group group_of(const struct advice *advice, backend_test *test, const char *argument)
{
    const json_t *backends = json_object_get(advice->status, "backends"), *backend;
    struct group group = {.names = xstrdup(""), .paths = xstrdup("")};
    size_t i;

    json_array_foreach(backends, i, backend) {
        if (!test(backend, argument))
            continue;
        const char *name = json_get_text(backend, "name"), *path = json_get_text(backend, "path");
        text_append(&group.names, "%s%s", group.count ? ", " : "", name);
        text_append(&group.paths, "%s%s", group.count ? ", " : "", *path ? path : "its path");
        free(group.operand);
        group.operand = group.count++ ? xstrdup("NAME") : text_shell_word(name);
    }
    return group;
}

static void group_free(struct group *group)
{
    free(group->names);
    free(group->paths);
    free(group->operand);
}

static const char *for_each(const struct group *group)
{
    return group->count > 1 ? " for each" : "";
}

static void about_backends(struct advice *advice)
{
    struct group gone = group_of(advice, is_in_state, "faulted missing"),
                 foreign = group_of(advice, is_in_state, "foreign"),
                 offline = group_of(advice, is_in_state, "offline");

    if (gone.count)
        ADVISE(advice,
               "bring back %s, or put %s at %s, or run%s: galloper replace %s %s NEW_DIRECTORY",
               gone.names, gone.count > 1 ? "empty disks" : "an empty disk",
               gone.count > 1 ? "their paths" : gone.paths, for_each(&gone), advice->pool,
               gone.operand);
    if (foreign.count)
        ADVISE(advice,
               "%s %s left untouched; put the right disk there, or empty it for the pool to use",
               foreign.paths, foreign.count > 1 ? "are" : "is");
    if (offline.count)
        ADVISE(advice, "when the maintenance of %s is over, run%s: galloper online %s %s",
               offline.names, for_each(&offline), advice->pool, offline.operand);
    group_free(&gone);
    group_free(&foreign);
    group_free(&offline);
}

/* Where bringing them back is all that can be advised. */
static void name_absent(struct advice *advice)
{
    struct group away = group_of(advice, is_in_state, "faulted missing foreign offline");

    if (away.count)
        text_append(&advice->text, "; %s %s away", away.names, away.count > 1 ? "are" : "is");
    group_free(&away);
}

static void about_shortage(struct advice *advice)
{
    const char *what = json_get_text(advice->status, "short_of");
    bool inodes = strcmp(what, "inodes") == 0;
    struct group group = group_of(advice, is_short_of, inodes ? what : "space");
    const char *on = group.count ? " on " : "";

    if (json_get_count(advice->status, "snapshots"))
        ADVISE(advice,
               "%s low%s%s, and deleting a file that a snapshot has frees nothing; delete "
               "snapshots, which alone hold %s, or add a backend; to choose, run: galloper "
               "snapshot list %s",
               inodes ? "inodes are" : "space is", on, group.names,
               phrase_size(json_get_count(advice->status, "snapshot_bytes")).text, advice->pool);
    else if (strcmp(what, "journal") == 0)
        ADVISE(advice, "space for the journal is low%s%s; free some there, or delete files", on,
               group.names);
    else
        ADVISE(advice, "%s low%s%s; delete files, or run: galloper add %s NEW_DIRECTORY",
               inodes ? "inodes are" : "space is", on, group.names, advice->pool);
    group_free(&group);
}

/* The index's own shortage stops nothing. */
static bool is_short(const json_t *status)
{
    return json_get_flag(status, "low_space") &&
           strcmp(json_get_text(status, "short_of"), "index") != 0;
}

static void about_index(struct advice *advice)
{
    const json_t *index = json_object_get(advice->status, "index");

    if (json_get_flag(index, "low_space"))
        ADVISE(advice,
               "space is low under index_dir, %s, which costs memory and slow mounts; free some "
               "there, or set index_dir to another directory and mount again",
               json_get_text(index, "directory"));
    else if (json_get_count(index, "errors") || *json_get_text(index, "trouble"))
        ADVISE(advice,
               "the disk under index_dir, %s, has failed the index, though no file was harmed; see "
               "to it, or set index_dir to another directory, and mount again",
               json_get_text(index, "directory"));
}

/* A reason's commands have a word in the place of the config, which it does not know. */
static void add_reason(struct advice *advice, const char *reason)
{
    for (const char *word; (word = strstr(reason, " CONF")); reason = word + strlen(" CONF"))
        text_append(&advice->text, "%.*s %s", (int)(word - reason), reason, advice->config);
    text_append(&advice->text, "%s", reason);
}

/* A pool that is mounted takes the option that its reason names only by a remount. */
static void about_read_only(struct advice *advice, const char *reason)
{
    const char *option = strstr(reason, "-o takeover")   ? "takeover"
                         : strstr(reason, "-o degraded") ? "degraded"
                                                         : NULL;

    ADVISE(advice, "it is read-only until this is seen to: ");
    add_reason(advice, reason);
    /* Backends refuse a writer that was fenced off, though they are there. */
    if (!strstr(reason, "taken this pool over"))
        name_absent(advice);
    if (option)
        text_append(&advice->text,
                    "; for this mount, that is: galloper mount %s %s -o remount,rw,%s",
                    advice->config, advice->pool, option);
}

static void about_owner(struct advice *advice, const char *owner, bool mounted)
{
    if (mounted)
        ADVISE(advice,
               "the host %s has the pool, or went down with it; to write here once it is "
               "down, run: galloper mount %s %s -o remount,rw,takeover",
               owner, advice->config, advice->pool);
    else
        ADVISE(advice,
               "the host %s has the pool, or went down with it; unmount it there, or if "
               "that host is down, run: galloper mount %s MOUNTPOINT -o takeover",
               owner, advice->config);
}

static void about_minority(struct advice *advice)
{
    struct group away = group_of(advice, is_in_state, "faulted missing foreign offline rebuilding");

    ADVISE(advice,
           "without %s as %s there is no majority, so a mount is read-only; bring %s back, or if "
           "that cannot be, run: galloper mount %s MOUNTPOINT -o degraded",
           away.names, away.count > 1 ? "they were" : "it was", away.count > 1 ? "them" : "it",
           advice->config);
    group_free(&away);
}

/* What stops the pool from being used, of which the first is told. Returns whether there is any. */
static bool about_obstacles(struct advice *advice, bool mounted)
{
    const json_t *status = advice->status;
    const char *reason = json_get_text(status, "reason"), *owner = json_get_text(status, "owner");

    if (*reason && json_get_flag(status, "read_only")) {
        about_read_only(advice, reason);
    } else if (*reason) {
        add_reason(advice, reason);
    } else if (*owner) {
        about_owner(advice, owner, mounted);
    } else if (json_get_flag(status, "suspended") && is_short(status)) {
        about_shortage(advice);
    } else if (json_get_flag(status, "suspended")) {
        ADVISE(advice, "writes fail until more backends are back; what was written is kept, and "
                       "the pool resumes by itself");
        name_absent(advice);
    } else if (!mounted && !json_get_flag(status, "has_majority") &&
               !json_get_flag(status, "data_lost")) {
        about_minority(advice);
    }
    if (json_get_flag(status, "data_lost")) {
        bool is_first = !advice->text;
        ADVISE(advice, "some data cannot be read");
        if (is_first)
            name_absent(advice);
        bool can_repair = mounted && is_first && !json_get_flag(status, "read_only");
        text_append(
            &advice->text,
            "; bring back any missing backends, and to list the files, %srun: galloper %s %s",
            mounted && !can_repair ? "unmount it and " : "", can_repair ? "repair" : "fsck",
            can_repair ? advice->pool : advice->config);
    }
    return advice->text;
}

static void about_repair(struct advice *advice, bool mounted)
{
    const char *state = json_get_text(advice->status, "state");
    bool degraded = strcmp(state, "degraded") == 0, low = is_short(advice->status);

    if (mounted && json_get_flag(advice->status, "read_only") && strcmp(state, "healthy") != 0)
        ADVISE(advice, "a read-only mount repairs nothing; run: galloper mount %s %s -o remount,rw",
               advice->config, advice->pool);
    else if (degraded && low)
        ADVISE(advice, "free some space on the backends, so that the repair can finish");
    else if (degraded)
        ADVISE(advice, "run: galloper repair %s", advice->pool);
    else if (low)
        about_shortage(advice);
}

/* What stays on record until it is cleared. */
static void about_past(struct advice *advice)
{
    struct group rotten = group_of(advice, has_had, "checksum_errors"),
                 failing = group_of(advice, has_had, "io_errors");
    uint64_t lost = json_get_count(advice->status, "lost_file_count");

    if (lost)
        ADVISE(advice, "restore from a backup the %" PRIu64 " file%s that lost bytes", lost,
               plural(lost));
    if (rotten.count)
        ADVISE(advice,
               "%s had checksum errors; unless a scrub has run since, find and heal any more: "
               "galloper scrub %s",
               rotten.names, advice->pool);
    if (failing.count)
        ADVISE(advice, "%s had I/O errors; see the kernel's log", failing.names);
    if (rotten.count || failing.count)
        text_append(&advice->text, "; replace a disk whose count keeps rising");
    if (lost || rotten.count || failing.count)
        text_append(&advice->text, "; then run: galloper clear %s", advice->pool);
    group_free(&rotten);
    group_free(&failing);
}

static void about_improving(struct advice *advice)
{
    struct group online = group_of(advice, is_in_state, "online");
    uint64_t survive = json_get_count(advice->status, "survive");

    if (strcmp(json_get_text(advice->status, "state"), "rebuilding") == 0)
        ADVISE(advice, "none; the pool is repairing itself");
    else if (json_get_flag(advice->status, "last_scrub_in_future"))
        ADVISE(advice,
               "the last scrub is dated in the future, so one is overdue; check the "
               "clock, then run: galloper scrub %s",
               advice->pool);
    else if (survive && survive < spec_default_tolerance((unsigned)online.count))
        ADVISE(advice,
               "with this many backends it is wise to survive two losses, for the space of "
               "one or two of them; run: galloper convert %s --survive 2",
               advice->pool);
    group_free(&online);
}

static void about_following(struct advice *advice, const json_t *follow)
{
    struct group away = group_of(advice, is_in_state, "faulted missing foreign");

    if (away.count)
        ADVISE(advice,
               "this host cannot read %s; mount %s here, and see that the config has the path%s",
               away.names, away.count > 1 ? "them" : "it", plural(away.count));
    else if (strcmp(json_get_text(advice->status, "state"), "healthy") != 0)
        ADVISE(advice, "see 'galloper status' on the host that writes");
    if (json_get_number(follow, "lag_seconds") > LONG_LAG)
        ADVISE(advice, "it has fallen behind the writer; the log says why");
    about_index(advice);
    group_free(&away);
}

void advice_add_action(json_t *status)
{
    const char *mountpoint = json_get_text(status, "mountpoint"),
               *config = json_get_text(status, "config");
    struct advice advice = {.status = status,
                            .config = text_shell_word(config),
                            .pool = text_shell_word(*mountpoint ? mountpoint : config)};

    const json_t *follow = json_object_get(status, "follow");
    if (json_is_object(follow)) {
        about_following(&advice, follow);
    } else if (!about_obstacles(&advice, *mountpoint)) {
        about_backends(&advice);
        if (!advice.text)
            about_repair(&advice, *mountpoint);
        about_index(&advice);
        about_past(&advice);
    }
    if (!advice.text && !json_is_object(follow))
        about_improving(&advice);
    json_put_text(status, "action", advice.text);
    free(advice.text);
    free(advice.pool);
    free(advice.config);
}
