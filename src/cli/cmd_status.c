#include <string.h>

#include "cli/client.h"
#include "cli/command.h"
#include "cli/status.h"
#include "cli/terminal.h"

enum {
    STATUS_HEALTHY = 0,
    STATUS_DEGRADED = 1,
    STATUS_FAILED = 3,
    STATUS_UNKNOWN = 4
};

static int run(const struct arguments *arguments)
{
    struct why why;

    if (arguments->json && arguments->prometheus)
        return command_misused(&status_command, "choose one of --json and --prometheus");
    json_t *status =
        client_ask(arguments->operands.items[0], json_pack("{ss}", "request", "status"),
                   (struct permissions){0}, &why);
    if (!status)
        return complain(&why, STATUS_UNKNOWN);
    if (arguments->json)
        json_print(status);
    else if (arguments->prometheus)
        status_print_prometheus(status);
    else
        status_print(status);
    const char *state = json_get_text(status, "state");
    int result = strcmp(state, "healthy") == 0  ? STATUS_HEALTHY
                 : strcmp(state, "failed") == 0 ? STATUS_FAILED
                                                : STATUS_DEGRADED;
    json_decref(status);
    return result;
}

const struct command status_command = {
    .name = "status",
    .usage = "POOL [--json|--prometheus]",
    .summary = "Show health, space, each backend, work in progress, and what to do next.",
    .help = "  --json          for scripts\n"
            "  --prometheus    for node_exporter's textfile collector\n\n"
            "Exits with 0 if healthy, 1 if degraded or rebuilding, 3 if failed, and 4 if it\n"
            "cannot tell.\n\n"
            "Example:\n"
            "  galloper status /srv/pool\n",
    .least_operands = 1,
    .most_operands = 1,
    .options = {JSON_OPTION, OPTION("prometheus", 0, FLAG, prometheus)},
    .run = run,
};
