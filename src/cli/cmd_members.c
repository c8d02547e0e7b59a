/* add, remove, replace, offline, online and clear. The work is in daemon/answer_members.c. */
#include "base/path.h"
#include "cli/capacity.h"
#include "cli/client.h"
#include "cli/command.h"
#include "cli/terminal.h"
#include "config/directories.h"
#include "config/warnings.h"

static void put_absolute(json_t *request, const char *key, const char *given)
{
    char *path = given ? path_absolute(given) : NULL;

    if (path)
        json_put(request, key, json_exact(path));
    free(path);
}

static int change(const struct arguments *arguments, const char *name, const char *backend,
                  const char *directory, const char *outcome)
{
    json_t *request = json_pack("{sssb}", "request", name, "spare", arguments->spare != NULL);
    struct why why;

    json_put_text(request, "weight", arguments->weight);
    json_put_text(request, "backend", backend);
    put_absolute(request, "backend_path", backend);
    put_absolute(request, "directory", directory);
    json_t *reply =
        client_ask(arguments->operands.items[0], request, permissions_from(arguments), &why);
    if (!reply)
        return complain(&why, EXIT_FAILED);
    const char *subject = backend ? backend : json_get_text(reply, "name");
    say("%s %s", *subject ? subject : "The pool", outcome);
    json_decref(reply);
    return EXIT_DONE;
}

static int run_add(const struct arguments *arguments)
{
    int status =
        change(arguments, "add", NULL, arguments->operands.items[1],
               arguments->spare ? "is now a spare."
                                : "has joined. Data spreads to it while the pool is mounted.");
    struct config config = {0};
    struct why why;

    if (status == EXIT_DONE &&
        client_load_config(arguments->operands.items[0], &config, &why) == 0) {
        const struct settings *settings = &config.settings;
        struct disk_space *disks = capacity_measure(settings);
        directories_warn(&config, disks);
        warn_of_bare_mount_points(settings,
                                  settings->backends.items[settings->backends.count - 1].name);
        capacity_warn_if_less(settings, disks);
        free(disks);
    }
    config_free(&config);
    return status;
}

static int run_remove(const struct arguments *arguments)
{
    return change(arguments, "remove", arguments->operands.items[1], NULL,
                  "has left the pool, and can be taken away.");
}

static int run_replace(const struct arguments *arguments)
{
    return change(arguments, "replace", arguments->operands.items[1], arguments->operands.items[2],
                  "is replaced. The old disk can be taken away.");
}

static int run_offline(const struct arguments *arguments)
{
    return change(arguments, "offline", arguments->operands.items[1], NULL,
                  "is offline, and will not be rebuilt elsewhere.");
}

static int run_online(const struct arguments *arguments)
{
    return change(arguments, "online", arguments->operands.items[1], NULL,
                  "is no longer offline. It gets what it missed.");
}

static int run_clear(const struct arguments *arguments)
{
    bool all = arguments->operands.count == 1;

    return change(arguments, "clear", all ? NULL : arguments->operands.items[1], NULL,
                  all ? "has no errors on record now, and no files that lost bytes."
                      : "has no errors on record now.");
}

#define ON_A_BACKEND                                                                               \
    .usage = "POOL BACKEND", .least_operands = 2, .most_operands = 2,                              \
    .options = {PERMISSION_OPTIONS}
#define BACKEND_HELP "BACKEND is a name, a path or an id.\n\n" PERMISSION_HELP "\nExample:\n"

const struct command add_command = {
    .name = "add",
    .usage = "POOL DIR [--spare] [--weight W]",
    .summary = "Add an empty directory to a pool.",
    .help = "  --spare       keep it empty, to take over from a backend that is lost\n"
            "  --weight W    its read speed, in the others' unit; their average by "
            "default\n" PERMISSION_HELP "\n"
            "Example:\n"
            "  galloper add /srv/pool /mnt/disk8\n",
    .least_operands = 2,
    .most_operands = 2,
    .options = {OPTION("spare", 0, FLAG, spare), OPTION("weight", 0, VALUE, weight),
                PERMISSION_OPTIONS},
    .run = run_add,
};

const struct command replace_command = {
    .name = "replace",
    .usage = "POOL BACKEND DIR",
    .summary = "Put an empty directory in the place of a backend, working or dead.",
    .help = BACKEND_HELP "  galloper replace /srv/pool disk3 /mnt/new-disk\n",
    .least_operands = 3,
    .most_operands = 3,
    .options = {PERMISSION_OPTIONS},
    .run = run_replace,
};

const struct command remove_command = {
    .name = "remove",
    .summary = "Move a backend's shards to the others, and drop it.",
    .help = BACKEND_HELP "  galloper remove /srv/pool disk8\n",
    .run = run_remove,
    ON_A_BACKEND,
};

const struct command offline_command = {
    .name = "offline",
    .summary = "Stop using a backend, for maintenance.",
    .help = BACKEND_HELP "  galloper offline /srv/pool disk3\n",
    .run = run_offline,
    ON_A_BACKEND,
};

const struct command clear_command = {
    .name = "clear",
    .usage = "POOL [BACKEND]",
    .summary = "Reset the error counts, and the list of files that lost bytes.",
    .help = "With a BACKEND, only its counts are reset. It mends nothing.\n" BACKEND_HELP
            "  galloper clear /srv/pool disk3\n",
    .least_operands = 1,
    .most_operands = 2,
    .options = {PERMISSION_OPTIONS},
    .run = run_clear,
};

const struct command online_command = {
    .name = "online",
    .summary = "Take back a backend that was offline.",
    .help = BACKEND_HELP "  galloper online /srv/pool disk3\n",
    .run = run_online,
    ON_A_BACKEND,
};
