#include <string.h>

#include "cli/client.h"
#include "cli/command.h"
#include "cli/terminal.h"
#include "config/warnings.h"

static int run(const struct arguments *arguments)
{
    struct why why;

    for (size_t i = 1; i < arguments->operands.count; i++)
        if (!strchr(arguments->operands.items[i], '='))
            return command_misused(&set_command, "'%s' sets nothing", arguments->operands.items[i]);
    json_t *assignments = json_array();
    for (size_t i = 1; i < arguments->operands.count; i++)
        json_add(assignments, json_exact(arguments->operands.items[i]));
    json_t *reply = client_ask(arguments->operands.items[0],
                               json_pack("{ssso}", "request", "set", "assignments", assignments),
                               permissions_from(arguments), &why);
    if (!reply)
        return complain(&why, EXIT_FAILED);
    json_decref(reply);
    struct config config = {0};
    if (client_load_config(arguments->operands.items[0], &config, &why) == 0)
        warn_of_settings(&config.settings);
    config_free(&config);
    return EXIT_DONE;
}

const struct command set_command = {
    .name = "set",
    .usage = "POOL KEY=VALUE...",
    .summary = "Change settings, at once and in the config.",
    .help = "Keys: rebuild_after, io_timeout, wake_timeout, repair_rate, scrub_every,\n"
            "on_event, index_dir, publish_shell, snapshots, snapshot_dir, compression,\n"
            "key_file; and for one backend, BACKEND.weight, .domain, .shell and\n"
            ".remote_path. A new index_dir is used from the next mount.\n\n" PERMISSION_HELP
            "\nExample:\n  galloper set /srv/pool repair_rate=50M disk3.domain=shelf-b\n",
    .least_operands = 2,
    .most_operands = SIZE_MAX,
    .options = {PERMISSION_OPTIONS},
    .run = run,
};
