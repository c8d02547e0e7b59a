#include <inttypes.h>

#include "base/text.h"
#include "check/check.h"
#include "cli/client.h"
#include "cli/command.h"
#include "cli/report_print.h"
#include "cli/terminal.h"
#include "daemon/key_source.h"
#include "daemon/report_json.h"

enum {
    FSCK_CLEAN = 0,
    FSCK_CORRECTED = 1,
    FSCK_DAMAGE_LEFT = 4,
    FSCK_COULD_NOT_RUN = 8,
    FSCK_USAGE = 16
};

static void print_summary(const struct arguments *arguments, const struct check_options *check,
                          const struct check_result *result)
{
    const struct report *report = &result->report;
    const char *path = arguments->operands.items[0];
    uint64_t found = report_total(report);

    if (!found && check->read_data)
        say("%s: clean; %s of shards verified", path, phrase_size(report->checked_bytes).text);
    else if (!found)
        say("%s: clean; the data was not read", path);
    else
        say("%s: %" PRIu64 " problem%s found, %" PRIu64 " left%s", path, found, plural(found),
            result->left,
            check->at_boot && result->fixed + result->left < found
                ? "; the rest is for the mount to see to"
                : "");
    if (check->keep && report->counts[PROBLEM_DIVERGED] && !result->refused)
        say("Kept the history '%s'.", arguments->keep);
    /* These two name their own remedies, and nothing is mended before them. */
    if (result->left && report->counts[PROBLEM_DIVERGED] + report->counts[PROBLEM_JOURNAL_GAP] &&
        !check->keep && !check->accept_loss)
        return;
    if (result->left && !check->mend)
        say("To mend what can be mended, run fsck again with -y.");
    if (result->left && report->lost_files.count && !check->accept_loss)
        say("Bring back any missing backends. To give up the lost ranges instead, use -y with "
            "--accept-loss.");
    else if (result->left &&
             report->counts[PROBLEM_BACKEND_MISSING] + report->counts[PROBLEM_BACKEND_FOREIGN])
        say("Bring back the missing backends, or put empty disks in their place.");
}

static int report_result(const struct arguments *arguments, const struct check_options *check,
                         const struct check_result *result)
{
    json_t *object = json_object();

    report_to_json(&result->report, object);
    json_put_count(object, "problems_left", result->left);
    if (arguments->json) {
        json_print(object);
    } else {
        report_print(object);
        print_summary(arguments, check, result);
    }
    json_decref(object);
    return (result->fixed ? FSCK_CORRECTED : 0) | (result->left ? FSCK_DAMAGE_LEFT : 0);
}

static int run(const struct arguments *arguments)
{
    struct check_options check = {.read_data = !arguments->preen || arguments->force,
                                  .mend = arguments->yes || arguments->preen,
                                  .at_boot = arguments->preen && !arguments->force,
                                  .accept_loss = arguments->accept_loss};
    struct check_result result = {.report.progress = terminal_progress()};
    struct config config = {0};
    struct pool_options options;
    struct why why;

    if (!!arguments->no + !!arguments->yes + !!arguments->preen > 1)
        return command_misused(&fsck_command, "choose one of -n, -p and -y");
    if ((arguments->keep || arguments->accept_loss) && !arguments->yes)
        return command_misused(&fsck_command,
                               "--keep and --accept-loss give up data, so they need -y");
    int lock = client_take_pool(arguments->operands.items[0],
                                "use 'galloper scrub' on it, or unmount it first", ROOT_GIVEN_UP,
                                &config, &options, &why);
    int error = MIN(lock, 0);
    if (!error && arguments->keep)
        error = config_resolve_history(&config, arguments->keep, &check.keep, &why);
    if (!error) {
        options.permissions = permissions_from(arguments);
        key_source_allow_boot_prompt();
        error = check_pool(&config.settings, &options, &check, &result, &why);
        host_explain(error, &why);
    }
    if (lock >= 0)
        host_unlock(&config.settings.pool, lock);
    terminal_progress_end();
    int status =
        error ? complain(&why, FSCK_COULD_NOT_RUN) : report_result(arguments, &check, &result);
    if (!error && result.refused)
        status |= complain(&why, check.at_boot && !result.left ? 0 : FSCK_COULD_NOT_RUN);
    report_free(&result.report);
    config_free(&config);
    return status;
}

const struct command fsck_command = {
    .name = "fsck",
    .usage = "[-n|-p|-a|-y] [-f] CONF [--json]",
    .summary = "Check a pool that is not mounted, data included.",
    .help = "  -n            write nothing (the default)\n"
            "  -y            mend all that can be mended without losing anything\n"
            "  -p, -a        the same, for boot: no data is read, and long rebuilds are left\n"
            "  -f            with -p or -a, do it all the same\n"
            "  --json        for scripts\n" PERMISSION_HELP "\n"
            "With -y, to give data up and carry on:\n"
            "  --keep HISTORY  end a divergence by keeping a history that fsck has named, or\n"
            "                  the newest on the backend of that name\n"
            "  --accept-loss   turn ranges that are lost into holes\n\n"
            "Exits with the sum of: 1 mended, 4 damage left, 8 could not run, 16 usage.\n\n"
            "Example:\n"
            "  galloper fsck -y pool.conf\n",
    .least_operands = 1,
    .most_operands = 1,
    .usage_status = FSCK_USAGE,
    .options = {OPTION(NULL, 'n', FLAG, no), OPTION(NULL, 'y', FLAG, yes),
                OPTION(NULL, 'p', FLAG, preen), OPTION(NULL, 'a', FLAG, preen),
                OPTION(NULL, 'f', FLAG, force), OPTION(NULL, 'v', FLAG, ignored),
                OPTION(NULL, 'C', OPTIONAL, ignored), JSON_OPTION, OPTION("keep", 0, VALUE, keep),
                OPTION("accept-loss", 0, FLAG, accept_loss), PERMISSION_OPTIONS},
    .run = run,
};
