#include <inttypes.h>

#include "base/text.h"
#include "cli/client.h"
#include "cli/command.h"
#include "cli/terminal.h"

static int run(const struct arguments *arguments)
{
    struct why why;
    json_t *reply =
        client_ask(arguments->operands.items[0], json_pack("{ss}", "request", "compact"),
                   permissions_from(arguments), &why);

    if (!reply)
        return complain(&why, EXIT_FAILED);
    uint64_t files = json_get_count(reply, "ordered_files");
    if (arguments->json)
        json_print(reply);
    else
        say("Put %" PRIu64 " file%s in order, and freed %s. That rewrote %s.", files, plural(files),
            phrase_size(json_get_count(reply, "freed_bytes")).text,
            phrase_size(json_get_count(reply, "rewritten_bytes")).text);
    bool unfinished = json_object_get(reply, "unfinished");
    if (unfinished)
        log_error("%s", json_get_text(reply, "unfinished"));
    json_decref(reply);
    return unfinished ? EXIT_FAILED : EXIT_DONE;
}

const struct command compact_command = {
    .name = "compact",
    .usage = "POOL [--json]",
    .summary = "Reclaim dead space and put scattered files in order, now.",
    .help = "An idle pool does most of this by itself. It is safe to cut short.\n\n"
            "  --json        for scripts\n" PERMISSION_HELP
            "\nExample:\n  galloper compact /srv/pool\n",
    .least_operands = 1,
    .most_operands = 1,
    .options = {JSON_OPTION, PERMISSION_OPTIONS},
    .run = run,
};
