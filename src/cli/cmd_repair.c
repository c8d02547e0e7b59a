/* repair and scrub, which is a repair that first reads everything. */
#include <inttypes.h>
#include <string.h>

#include "base/text.h"
#include "cli/client.h"
#include "cli/command.h"
#include "cli/report_print.h"
#include "cli/terminal.h"

static void print_outcome(const json_t *reply, bool scrubbed)
{
    uint64_t problems = json_get_count(reply, "problem_count"),
             tolerance = json_get_count(reply, "tolerance");

    report_print(reply);
    if (scrubbed)
        say("Verified %s, and found %" PRIu64 " problem%s.",
            phrase_size(json_get_count(reply, "checked_bytes")).text, problems, plural(problems));
    if (!scrubbed || json_get_count(reply, "rebuilt_bytes"))
        say("Rebuilt %s, reading %s, of which %s travelled.",
            phrase_size(json_get_count(reply, "rebuilt_bytes")).text,
            phrase_size(json_get_count(reply, "read_bytes")).text,
            phrase_size(json_get_count(reply, "transferred_bytes")).text);
    if (strcmp(json_get_text(reply, "state"), "failed") != 0)
        say("The pool is %s, and survives the loss of %" PRIu64 " more backend%s.",
            json_get_text(reply, "state"), tolerance, plural(tolerance));
}

static int mend(const struct arguments *arguments, const char *request)
{
    bool scrubbed = strcmp(request, "scrub") == 0;
    struct why why;
    json_t *reply = client_ask(arguments->operands.items[0], json_pack("{ss}", "request", request),
                               permissions_from(arguments), &why);

    if (!reply)
        return complain(&why, EXIT_FAILED);
    if (arguments->json)
        json_print(reply);
    else
        print_outcome(reply, scrubbed);
    size_t lost = json_array_size(json_object_get(reply, "lost_files"));
    /* A scrub has done its work on a pool with a backend away. A repair has not. */
    bool unfinished = json_get_count(reply, "unrepaired_bytes") ||
                      (!scrubbed && strcmp(json_get_text(reply, "state"), "healthy") != 0);
    json_decref(reply);
    if (lost)
        log_error("%zu file%s cannot be read whole; bring back any missing backends, or restore or "
                  "delete the files",
                  lost, plural(lost));
    else if (unfinished)
        log_error("some shards have nowhere to be rebuilt; 'galloper status' says what to do");
    return lost || unfinished ? EXIT_FAILED : EXIT_DONE;
}

static int run_repair(const struct arguments *arguments)
{
    return mend(arguments, "repair");
}

static int run_scrub(const struct arguments *arguments)
{
    return mend(arguments, "scrub");
}

const struct command repair_command = {
    .name = "repair",
    .usage = "POOL [--json]",
    .summary = "Rebuild all that is known to be missing, now.",
    .help =
        "A mounted pool does this by itself. This does not wait for rebuild_after.\n\n"
        "  --json        for scripts\n" PERMISSION_HELP "\nExample:\n  galloper repair pool.conf\n",
    .least_operands = 1,
    .most_operands = 1,
    .options = {JSON_OPTION, PERMISSION_OPTIONS},
    .run = run_repair,
};

const struct command scrub_command = {
    .name = "scrub",
    .usage = "POOL [--json]",
    .summary = "Verify every shard and journal copy, and heal what is damaged.",
    .help =
        "If it is cut short, the next mount goes on from where it was.\n\n"
        "  --json        for scripts\n" PERMISSION_HELP "\nExample:\n  galloper scrub /srv/pool\n",
    .least_operands = 1,
    .most_operands = 1,
    .options = {JSON_OPTION, PERMISSION_OPTIONS},
    .run = run_scrub,
};
