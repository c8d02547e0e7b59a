#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/path.h"
#include "base/text.h"
#include "cli/capacity.h"
#include "cli/command.h"
#include "cli/interrupt.h"
#include "cli/read_speeds.h"
#include "cli/terminal.h"
#include "cli/wrap.h"
#include "config/directories.h"
#include "config/edit.h"
#include "config/risky_codes.h"
#include "config/warnings.h"
#include "daemon/host.h"
#include "daemon/key_source.h"
#include "pool/create.h"

static int add_directories(const struct arguments *arguments, struct config *config,
                           struct why *why)
{
    size_t members = arguments->operands.count - 1, count = members + arguments->spares.count;
    int error = 0;

    if (config->settings.backends.count + count > MAX_BACKENDS)
        return FAIL(why, -EINVAL, "a pool has at most %d backends; split them between pools",
                    MAX_BACKENDS);
    char **paths = xcalloc(count, sizeof(*paths));
    for (size_t i = 0; !error && i < count; i++) {
        paths[i] = path_absolute(i < members ? arguments->operands.items[1 + i]
                                             : arguments->spares.items[i - members]);
        if (!paths[i])
            error = FAIL(why, -ENOENT, "the working directory is gone; give absolute paths");
    }
    for (size_t i = 0; !error && i < count; i++) {
        struct backend_settings backend = {
            .name = config_suggest_name(config, paths[i], paths + i + 1, count - i - 1),
            .path = paths[i],
            .weight = 1,
            .spare = i >= members};
        error = config_add_backend(config, &backend, -1, why);
        free(backend.name);
    }
    for (size_t i = 0; i < count; i++)
        free(paths[i]);
    free(paths);
    return error;
}

/* With the disks unmounted, their bare mount points would pass for empty directories. */
static int load_unused(const char *path, struct config *config, struct why *why)
{
    int error = config_load(path, config, why);

    if (!error && !id_is_zero(&config->settings.pool))
        return FAIL(why, -EEXIST,
                    "%s has an id, so its directories are already in a pool; mount their disks "
                    "and then the pool, or to start a new pool, delete the line with the id",
                    path);
    return error ? error : host_act_for(config, ROOT_GIVEN_UP, why);
}

static int draft(const struct arguments *arguments, struct config *config, struct why *why)
{
    const char *path = arguments->operands.items[0];

    if (arguments->operands.count == 1 && access(path, F_OK))
        return FAIL(
            why, -ENOENT,
            "there is no config %s; name the directories after it, and it is written for you",
            path);
    if (arguments->operands.count == 1)
        return load_unused(path, config, why);
    if (access(path, F_OK) == 0)
        return FAIL(
            why, -EEXIST,
            "%s already exists; the first operand is the new config's name, so choose another",
            path);
    int error = config_start(path, config, why);
    lines_insert(&config->lines, 0, xstrdup("; A Galloper pool. See galloper.conf(5)."));
    lines_insert(&config->lines, 1, xstrdup("[pool]"));
    return error;
}

static int choose_code(const struct arguments *arguments, struct config *config, struct why *why)
{
    unsigned members = settings_member_count(&config->settings);
    int error = arguments->code ? config_set(config, -1, "code", arguments->code, why) : 0;
    if (!error && arguments->survive)
        error = config_set(config, -1, "survive", arguments->survive, why);
    if (error)
        return error;
    struct code_spec code = config->settings.code;
    unsigned survive = config->settings.survive;
    if (!code.family || config->settings.automatic) {
        survive = survive ? survive : spec_default_tolerance(members);
        if (members <= survive)
            return FAIL(why, -EINVAL,
                        "a pool%s needs at least %u directories, and was given %u; give more",
                        survive > 1 ? " that survives so many losses" : "", survive + 1, members);
        return config_set_code(config, "auto", survive, why);
    }
    if (survive)
        return FAIL(why, -EINVAL, "%s has its own tolerance; leave out the code, or 'survive'",
                    spec_format(&code).text);
    if (members < code.nodes)
        return FAIL(
            why, -EINVAL,
            "%s needs %u directories, and was given %u; give more, or choose a narrower code",
            spec_format(&code).text, code.nodes, members);
    return risky_code_check(&code, arguments->accept_risk, why);
}

static int choose_weights(const struct arguments *arguments, struct config *config, struct why *why)
{
    if (!arguments->weights || strcmp(arguments->weights, "auto") != 0)
        return arguments->weights ? config_set_weights(config, arguments->weights, why) : 0;

    struct pool_options options = host_options();
    char *measured = pool_check_creatable(&config->settings, &options, why)
                         ? NULL
                         : read_speeds_measure(&config->settings, why);
    int error = measured ? config_set_weights(config, measured, why) : -EIO;
    free(measured);
    return error;
}

static int choose_encryption(const struct arguments *arguments, struct config *config,
                             struct why *why)
{
    char *path = arguments->key_file ? path_absolute(arguments->key_file) : NULL;
    int error = arguments->key_file
                    ? config_set(config, -1, "key_file", path ? path : arguments->key_file, why)
                    : 0;

    free(path);
    if (!error && (arguments->encrypt || config->settings.key_file))
        error = config_set(config, -1, "encrypted", "yes", why);
    FOR_EACH_ITEM(backend, config->settings.backends)
        if (!error && config->settings.key_file &&
            path_is_within(config->settings.key_file, backend->path))
            error = FAIL(why, -EINVAL,
                         "whoever has the backend %s would have the key too; keep it elsewhere",
                         backend->path);
    return error;
}

static int make_key(const struct settings *settings, struct why *why)
{
    struct secret *phrase = NULL;
    int error = settings->key_file
                    ? key_source_read_file(settings->key_file, &phrase, why)
                    : key_source_prompt("Passphrase of the new pool", true, &phrase, why);

    if (!error)
        keys_make(key_source_holder(), &settings->pool, phrase, settings->key_file, USUAL_KEY_COST);
    secret_drop(phrase);
    return error;
}

struct creation {
    struct config *config;
    bool fresh;
};

static int save_config(void *context, struct why *why)
{
    const struct creation *creation = context;

    return config_save(creation->config, creation->fresh, why);
}

static int plan(const struct arguments *arguments, struct config *config, struct why *why)
{
    int error = draft(arguments, config, why);

    if (!error)
        error = add_directories(arguments, config, why);
    for (size_t i = 0; !error && i < arguments->settings.count; i++)
        error = config_assign(config, arguments->settings.items[i], why);
    if (!error)
        error = choose_code(arguments, config, why);
    if (!error)
        error = choose_encryption(arguments, config, why);
    if (!error)
        error = directories_check_distinct(NULL, config, NULL, why);
    FOR_EACH_ITEM(backend, config->settings.backends)
        if (!error && path_is_within(config->path, backend->path))
            error = FAIL(why, -EINVAL,
                         "the config would be lost with the backend %s; keep it elsewhere",
                         backend->path);
    if (!error)
        error = choose_weights(arguments, config, why);
    if (!error) {
        struct id id = id_random();
        error = config_set(config, -1, "id", id_format(&id).text, why);
    }
    struct pool_options options = host_options();
    if (!error) {
        error = pool_check_creatable(&config->settings, &options, why);
        host_explain(error, why);
    }
    return error;
}

static int create(const struct arguments *arguments, struct config *config, struct why *why)
{
    struct pool_options options = host_options();
    struct creation creation = {config, arguments->operands.count > 1};
    struct buffer text = {0};

    config_portable_text(config, &text);
    int error = pool_create(
        &config->settings, &options,
        &(struct new_pool){geteuid(), getegid(), buffer_span(&text), save_config, &creation}, why);
    buffer_free(&text);
    host_explain(error, why);
    return error;
}

static void print_safety(const struct settings *settings, bool dry_run)
{
    unsigned members = settings_member_count(settings), tolerance = settings->code.tolerance;
    unsigned too_many = members - members / 2;
    char *survival =
        tolerance ? xasprintf(" It survives the loss of any %u.", tolerance) : xstrdup("");

    say_wrapped("", "%s a pool of %u backends with %s.%s", dry_run ? "Would create" : "Created",
                members, spec_format(&settings->code).text, survival);
    free(survival);
    if (too_many <= tolerance)
        say_wrapped("  ",
                    "But if it is mounted with %u of them gone, it is read-only; then "
                    "mount it with -o degraded, to write without a majority.",
                    too_many);
}

static int run(const struct arguments *arguments)
{
    struct config config = {0};
    struct why why;
    int error = plan(arguments, &config, &why);

    if (!error && config.settings.encrypted && !arguments->dry_run)
        error = make_key(&config.settings, &why);
    struct disk_space *disks = error ? NULL : capacity_measure(&config.settings);

    /* Labels without their config would block the next try. */
    interrupt_defer();
    if (!error && !arguments->dry_run)
        error = create(arguments, &config, &why);

    if (!error) {
        const struct code_spec *code = &config.settings.code;
        char *path = text_shell_word(arguments->operands.items[0]);
        directories_warn(&config, disks);
        warn_of_bare_mount_points(&config.settings, NULL);
        risky_code_warn(code);
        warn_of_settings(&config.settings);
        print_safety(&config.settings, arguments->dry_run);
        capacity_print(&config.settings, disks);
        if (config.settings.encrypted)
            say_wrapped(
                "",
                "It is encrypted. Without a key, the data is gone: nobody can recover it. Keep a "
                "copy of the %s somewhere else, or add a second with 'galloper key add'.",
                config.settings.key_file ? "key file" : "passphrase");
        if (arguments->dry_run)
            say("Nothing was changed.");
        else
            say_wrapped("", "Mount it with: galloper mount %s MOUNTPOINT", path);
        free(path);
    }
    interrupt_allow();
    free(disks);
    config_free(&config);
    return error ? complain(&why, EXIT_FAILED) : EXIT_DONE;
}

const struct command create_command = {
    .name = "create",
    .usage = "CONF [DIR...] [--survive N | --code SPEC] [OPTION...]",
    .summary = "Make a pool on empty directories, and write its config.",
    .help = "With no DIR, makes the pool that CONF describes.\n\n"
            "  --survive N      how many backends may be lost; 1, or 2 from five backends\n"
            "  --code SPEC      one code for all, such as rs:4,2; see 'galloper explain'\n"
            "  --dry-run        print the plan and the capacity, and change nothing\n"
            "  --weights W,...  each one's read speed, in any unit; 'auto' measures them\n"
            "  --spare DIR      a directory that takes over from a lost one; may be repeated\n"
            "  --set KEY=VALUE  a setting, or BACKEND.KEY=VALUE; may be repeated\n"
            "  --encrypt        encrypt all that is stored; asks for a passphrase\n"
            "  --key-file FILE  encrypt it with the key in that file instead\n"
            "  --accept-risk    allow a code that the loss of one backend can destroy\n\n"
            "Examples:\n"
            "  galloper create pool.conf /mnt/disk{1..7}\n"
            "  galloper create pool.conf /mnt/ssd /mnt/hdd{1,2} --weights 5,1,1\n",
    .least_operands = 1,
    .most_operands = SIZE_MAX,
    .options = {OPTION("code", 0, VALUE, code), OPTION("weights", 0, VALUE, weights),
                OPTION("spare", 0, VALUES, spares), OPTION("set", 0, VALUES, settings),
                OPTION("survive", 0, VALUE, survive), OPTION("dry-run", 0, FLAG, dry_run),
                OPTION("encrypt", 0, FLAG, encrypt), OPTION("key-file", 0, VALUE, key_file),
                OPTION("accept-risk", 0, FLAG, accept_risk)},
    .run = run,
};
