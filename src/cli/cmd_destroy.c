#include <errno.h>
#include <inttypes.h>

#include "base/text.h"
#include "cli/client.h"
#include "cli/command.h"
#include "cli/terminal.h"
#include "cli/wrap.h"
#include "pool/destroy.h"

static int confirm(const struct destruction *destruction, struct why *why)
{
    const struct arguments *arguments = destruction->context;

    if (arguments->yes)
        return 0;
    char *contents =
        destruction->is_readable
            ? xasprintf("its %" PRIu64 " file%s and %s", destruction->files,
                        plural(destruction->files), phrase_size(destruction->bytes).text)
            : xstrdup("all that is in it");
    say_wrapped("", "This erases the pool of %s, with %s, from %u backend%s.",
                arguments->operands.items[0], contents, destruction->backends,
                plural(destruction->backends));
    free(contents);
    return terminal_confirm("yes", why);
}

static int run(const struct arguments *arguments)
{
    struct destruction destruction = {.confirm = confirm, .context = arguments};
    struct config config = {0};
    struct pool_options options;
    struct why why;
    int lock = client_take_pool(arguments->operands.items[0], "unmount it first", ROOT_GIVEN_UP,
                                &config, &options, &why);
    int error = MIN(lock, 0);

    if (!error) {
        options.permissions = permissions_from(arguments);
        error = pool_destroy(&config.settings, &options, &destruction, &why);
        host_explain(error, &why);
        host_unlock(&config.settings.pool, lock);
    }
    FOR_EACH_ITEM(reason, destruction.left) {
        if (!error)
            log_error("%s", *reason);
        free(*reason);
    }
    free(destruction.left.items);
    if (!error && destruction.left.count)
        error = FAIL(&why, -EIO,
                     "the rest of the pool is erased; see to the above, then run this again");
    if (!error)
        say_wrapped("", "Erased the pool from %u backend%s; its config, %s, can be deleted.",
                    destruction.backends, plural(destruction.backends),
                    arguments->operands.items[0]);
    config_free(&config);
    return error ? complain(&why, EXIT_FAILED) : EXIT_DONE;
}

const struct command destroy_command = {
    .name = "destroy",
    .usage = "CONF [--yes]",
    .summary = "Erase a pool that is not mounted from its backends.",
    .help = "It asks first. Other files in the backends, and the config, stay.\n\n"
            "  --yes         do not ask; needed where there is no terminal\n"
            "  --takeover    erase it although another host has the pool\n\n"
            "Example:\n  galloper destroy pool.conf\n",
    .least_operands = 1,
    .most_operands = 1,
    .options = {OPTION("yes", 'y', FLAG, yes), OPTION("takeover", 0, FLAG, takeover)},
    .run = run,
};
