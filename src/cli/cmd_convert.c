#include <string.h>

#include "cli/client.h"
#include "cli/command.h"
#include "cli/read_speeds.h"
#include "cli/terminal.h"
#include "config/risky_codes.h"

static char *measure(const char *pool, struct why *why)
{
    struct config config = {0};
    char *weights =
        client_load_config(pool, &config, why) ? NULL : read_speeds_measure(&config.settings, why);

    config_free(&config);
    return weights;
}

static int run(const struct arguments *arguments)
{
    const char *pool = arguments->operands.items[0];
    struct code_spec code;
    struct why why;

    bool named = arguments->code && strcasecmp(arguments->code, "auto") != 0;

    if (!arguments->code && !arguments->weights && !arguments->survive &&
        !(arguments->compression && *arguments->compression))
        return command_misused(&convert_command,
                               "give --code, --survive, --weights or --compression");
    if (named && arguments->survive)
        return command_misused(&convert_command,
                               "a named code has its own tolerance; leave out --code or --survive");
    if (named && (spec_parse(arguments->code, &code, &why) ||
                  risky_code_check(&code, arguments->accept_risk, &why)))
        return complain(&why, EXIT_FAILED);
    bool automatic = arguments->weights && strcmp(arguments->weights, "auto") == 0;
    char *weights = automatic ? measure(pool, &why) : copy_or_null(arguments->weights);
    if (automatic && !weights)
        return complain(&why, EXIT_FAILED);

    json_t *request = json_pack("{ss}", "request", "convert");
    json_put_text(request, "code",
                  named                                   ? spec_format(&code).text
                  : arguments->code || arguments->survive ? "auto"
                                                          : NULL);
    json_put_text(request, "survive", arguments->survive);
    json_put_text(request, "weights", weights);
    json_put_text(request, "compression", arguments->compression);
    free(weights);
    json_t *reply = client_ask(pool, request, permissions_from(arguments), &why);
    if (!reply)
        return complain(&why, EXIT_FAILED);
    json_decref(reply);
    if (named)
        risky_code_warn(&code);
    say("All data is converted.");
    return EXIT_DONE;
}

const struct command convert_command = {
    .name = "convert",
    .usage = "POOL OPTION...",
    .summary = "Store the data again, with another code, weights or compression.",
    .help =
        "The pool stays in use. If this is cut short, the next mount finishes it.\n\n"
        "  --code SPEC      the new code; 'auto' fills any disks, and keeps the tolerance\n"
        "  --survive N      use 'auto', and survive the loss of any N backends\n"
        "  --weights W,...  one for each backend, spares aside, in the config's order\n"
        "  --compression HOW  zstd, zstd:LEVEL or none\n"
        "  --accept-risk    allow a code that the loss of one backend can destroy\n" PERMISSION_HELP
        "\nExample:\n  galloper convert /srv/pool --code galloper:6,2,1\n",
    .least_operands = 1,
    .most_operands = 1,
    .options = {OPTION("code", 0, VALUE, code), OPTION("survive", 0, VALUE, survive),
                OPTION("weights", 0, VALUE, weights), OPTION("compression", 0, VALUE, compression),
                OPTION("accept-risk", 0, FLAG, accept_risk), PERMISSION_OPTIONS},
    .run = run,
};
