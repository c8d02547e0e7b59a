#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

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
    if (isatty(STDIN_FILENO)) {
        if (destruction->is_readable)
            say_wrapped("", "This erases the pool, with its %" PRIu64 " file%s and %s, from:",
                        destruction->files, plural(destruction->files),
                        phrase_size(destruction->bytes).text);
        else
            say_wrapped("", "This erases the pool, with all that is in it, from:");
        FOR_EACH_ITEM(path, destruction->backends)
            say("  %s", *path);
    }
    return terminal_confirm("yes", why);
}

/* Other commands take the pool that they find at a config's paths, which may be any. */
static int check_named(const char *path, struct why *why)
{
    struct config config = {0};
    int error = client_load_config(path, &config, why);

    if (!error && id_is_zero(&config.settings.pool))
        error = FAIL(why, -EINVAL,
                     "%s has no id, so it names no pool; use the pool's own config, or write one "
                     "with 'galloper import'",
                     path);
    config_free(&config);
    return error;
}

static int run(const struct arguments *arguments)
{
    const char *path = arguments->operands.items[0];
    struct destruction destruction = {.confirm = confirm, .context = arguments};
    struct config config = {0};
    struct pool_options options;
    struct why why;
    int error = check_named(path, &why);
    int lock =
        error ? error
              : client_take_pool(path, "unmount it first", ROOT_GIVEN_UP, &config, &options, &why);

    error = MIN(lock, 0);
    if (!error) {
        options.permissions = permissions_from(arguments);
        error = pool_destroy(&config.settings, &options, &destruction, &why);
        host_explain(error, &why);
        host_unlock(&config.settings.pool, lock);
    }
    for (size_t i = 0; !error && i < destruction.left.count; i++)
        log_error("%s", destruction.left.items[i]);
    if (!error && destruction.left.count)
        error = FAIL(&why, -EIO,
                     "the rest of the pool is erased; see to the above, then run this again");
    if (!error)
        say_wrapped("", "Erased the pool from %zu backend%s; its config, %s, can be deleted.",
                    destruction.backends.count, plural(destruction.backends.count), config.path);
    destruction_free(&destruction);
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
