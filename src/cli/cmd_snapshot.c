#include "cli/command.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/client.h"
#include "cli/snapshot_diff.h"
#include "cli/terminal.h"
#include "cli/wrap.h"

#define NAMES_AT 2 /* After the action and the pool. */

static const char *name_given(const struct arguments *arguments, size_t nth)
{
    return NAMES_AT + nth < arguments->operands.count ? arguments->operands.items[NAMES_AT + nth]
                                                      : NULL;
}

static int fill_name(const struct arguments *arguments, json_t *request, struct why *why)
{
    if (name_given(arguments, 0))
        json_put(request, "name", json_exact(name_given(arguments, 0)));
    return 0;
}

static void print_name(const json_t *reply)
{
    say("%s", json_get_text(reply, "name"));
}

static void print_list(const json_t *reply)
{
    const json_t *list = json_object_get(reply, "snapshots"), *snapshot;
    size_t i, width = strlen("NAME");

    json_array_foreach(list, i, snapshot)
        width = MAX(width, wrap_measure(json_get_text(snapshot, "name")));
    if (json_array_size(list))
        say("%-*s  %-16s  %-8s  %10s", (int)width, "NAME", "TAKEN", "BY", "WOULD FREE");
    else
        say("There are no snapshots.");
    json_array_foreach(list, i, snapshot) {
        const char *name = json_get_text(snapshot, "name");
        say("%s%*s  %-16s  %-8s  %10s", name, (int)(width - wrap_measure(name)), "",
            phrase_time(json_get_count(snapshot, "time")).text,
            json_get_flag(snapshot, "scheduled") ? "schedule" : "command",
            phrase_size(json_get_count(snapshot, "unique_bytes")).text);
    }
}

static int fill_diff(const struct arguments *arguments, json_t *request, struct why *why)
{
    json_put(request, "older", json_exact(name_given(arguments, 0)));
    if (name_given(arguments, 1))
        json_put(request, "newer", json_exact(name_given(arguments, 1)));
    return 0;
}

static void print_diff(const json_t *reply)
{
    snapshot_diff_print(json_object_get(reply, "changes"));
}

static int fill_delete(const struct arguments *arguments, json_t *request, struct why *why)
{
    json_t *names = json_array();

    for (size_t i = 0; name_given(arguments, i); i++)
        json_add(names, json_exact(name_given(arguments, i)));
    json_put(request, "names", names);
    json_put(request, "all", json_boolean(arguments->all));
    if (!arguments->all || arguments->yes)
        return 0;
    if (isatty(STDIN_FILENO))
        say_wrapped("", "This deletes every snapshot of %s.", arguments->operands.items[1]);
    return terminal_confirm("yes", why);
}

static void print_deleted(const json_t *reply)
{
    uint64_t count = json_get_count(reply, "deleted");

    say("Deleted %" PRIu64 " snapshot%s.", count, plural(count));
}

static int fill_rollback(const struct arguments *arguments, json_t *request, struct why *why)
{
    json_put(request, "name", json_exact(name_given(arguments, 0)));
    if (arguments->yes)
        return 0;
    if (isatty(STDIN_FILENO))
        say_wrapped("",
                    "This makes every file as it was in the snapshot %s. A new snapshot keeps them "
                    "as they are now.",
                    name_given(arguments, 0));
    return terminal_agree("yes", why);
}

static void print_rolled_back(const json_t *reply)
{
    say_wrapped("", "Rolled back. The files as they were until now are in the snapshot %s.",
                json_get_text(reply, "name"));
}

static const struct action {
    const char *name;
    size_t least_names, most_names;
    int (*fill)(const struct arguments *arguments, json_t *request, struct why *why);
    void (*print)(const json_t *reply);
} actions[] = {
    {"create", 0, 1, fill_name, print_name},
    {"list", 0, 0, fill_name, print_list},
    {"diff", 1, 2, fill_diff, print_diff},
    {"delete", 1, SIZE_MAX, fill_delete, print_deleted},
    {"rollback", 1, 1, fill_rollback, print_rolled_back},
};

static int perform(const struct action *action, const struct arguments *arguments)
{
    json_t *request = json_pack("{ss+}", "request", "snapshot-", action->name);
    struct why why;

    if (action->fill(arguments, request, &why)) {
        json_decref(request);
        return complain(&why, EXIT_FAILED);
    }
    json_t *reply =
        client_ask(arguments->operands.items[1], request, permissions_from(arguments), &why);
    if (!reply)
        return complain(&why, EXIT_FAILED);
    if (action->fill == fill_diff) {
        json_put(reply, "changes", snapshot_diff_digest(json_object_get(reply, "items")));
        (void)json_object_del(reply, "items"); /* With no change, there are none. */
    }
    (arguments->json ? json_print : action->print)(reply);
    json_decref(reply);
    return EXIT_DONE;
}

static int run(const struct arguments *arguments)
{
    const char *word = arguments->operands.items[0];
    size_t names = left_after(arguments->operands.count, NAMES_AT);

    for (const struct action *action = actions; action < actions + COUNT_OF(actions); action++) {
        if (strcmp(action->name, word) != 0)
            continue;
        if (arguments->all && (action->fill != fill_delete || names))
            return command_misused(&snapshot_command, "--all goes with delete, in place of names");
        if (arguments->operands.count < NAMES_AT ||
            (names < action->least_names && !arguments->all))
            return command_misused(&snapshot_command, "too few operands");
        if (names > action->most_names)
            return command_misused(&snapshot_command, "'%s' is one operand too many",
                                   name_given(arguments, action->most_names));
        return perform(action, arguments);
    }
    return command_misused(&snapshot_command, "there is no action '%s'", word);
}

const struct command snapshot_command = {
    .name = "snapshot",
    .usage = "create|list|diff|delete|rollback POOL [NAME...]",
    .summary = "Keep the whole pool as it is now, to undo later changes.",
    .help = "  create POOL [NAME]     prints the name; the default is the time in UTC\n"
            "  list POOL              with the bytes that deleting each alone would free\n"
            "  diff POOL NAME [NAME]  what changed from the first to the second, or to now\n"
            "  delete POOL NAME...    or --all; the space comes back in the background\n"
            "  rollback CONF NAME     unmounted; first takes a snapshot of the present\n\n"
            "Each is a read-only tree, .snapshots/NAME, at the top of the mount. For a\n"
            "schedule, run: galloper set POOL snapshots=hourly:24,daily:30\n\n"
            "  --json        for scripts\n"
            "  --yes         do not ask before delete --all, or a rollback\n" PERMISSION_HELP
            "\nExample:\n  galloper snapshot create /srv/pool before-upgrade\n"
            "  cp -a /srv/pool/.snapshots/before-upgrade/etc /srv/pool/\n",
    .least_operands = 1,
    .most_operands = SIZE_MAX,
    .options = {JSON_OPTION, OPTION("all", 0, FLAG, all), OPTION("yes", 'y', FLAG, yes),
                PERMISSION_OPTIONS},
    .run = run,
};
