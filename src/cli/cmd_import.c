#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/path.h"
#include "base/thread.h"
#include "cli/command.h"
#include "cli/terminal.h"
#include "config/edit.h"
#include "daemon/host.h"

/* The pool's copy may be older than its membership, if a change was cut short. */
static int place_member(const struct member *member, struct config *config, struct why *why)
{
    int section = config_backend_named(config, member->name);
    struct backend_settings backend = {
        .name = member->name, .weight = 1, .spare = member_is_spare(member)};

    if (!member->site) {
        log_error("warning: %s was not among the directories; the config keeps its old path",
                  member->name);
        return 0;
    }
    backend.path = member->site->settings.path;
    /* A disk that was not found cannot still be where another one now is. */
    for (size_t i = 0; i < config->settings.backends.count; i++)
        if ((int)i != section &&
            strcmp(config->settings.backends.items[i].path, backend.path) == 0 && section >= 0) {
            char *vacated = xstrdup(config->settings.backends.items[section].path);
            int error = config_set(config, (int)i, "path", vacated, why);
            free(vacated);
            if (error)
                return error;
        }
    return section < 0 ? config_add_backend(config, &backend, -1, why)
                       : config_set(config, section, "path", backend.path, why);
}

static int rewrite(struct meta *meta, struct config *config, struct why *why)
{
    struct span text = {0};

    meta_get(meta, key_of(KEY_CONFIG), &text);
    int error = lines_decode(text, "the pool's copy of its config", &config->lines, why);
    if (!error)
        error = config_parse(config, text.size > 0, why);
    if (!error)
        error = config_set_code(config, settings_code_name(&meta->settings).text,
                                meta->settings.code.tolerance, why);
    if (!error)
        error = config_set(config, -1, "id", id_format(&meta->settings.pool).text, why);
    if (!error && meta->settings.key_file)
        error = config_set(config, -1, "key_file", meta->settings.key_file, why);
    FOR_EACH_SITE(site, meta)
        if (!error && !roster_member_at(meta, site))
            error = FAIL(why, -EINVAL, "%s holds no member of this pool; leave it out",
                         site->settings.path);
    FOR_EACH_MEMBER(member, meta)
        if (!error && member->recorded && !member->left)
            error = place_member(member, config, why);
    return error;
}

static int import(const struct arguments *arguments, struct config *config, struct why *why)
{
    struct settings settings = settings_default();
    struct pool_options options = host_options();
    struct pool *pool;
    int error = config_start(arguments->operands.items[0], config, why);

    if (!error && access(config->path, F_OK) == 0)
        error = FAIL(why, -EEXIST, "%s already exists; choose another name for the config",
                     arguments->operands.items[0]);
    for (size_t i = 1; !error && i < arguments->operands.count; i++) {
        /* No member can have this name, so each keeps its own. */
        struct backend_settings backend = {.name = xasprintf("/%zu", i),
                                           .path = path_absolute(arguments->operands.items[i]),
                                           .weight = 1};
        ARRAY_PUSH(settings.backends, backend);
        if (!backend.path)
            error = FAIL(why, -ENOENT, "the working directory is gone; give absolute paths");
    }
    options.despite_divergence = options.past_gap = true;
    settings.key_file = arguments->key_file ? path_absolute(arguments->key_file) : NULL;
    if (!error)
        error = pool_identify(&settings, &options, why);
    if (!error)
        error = pool_open(&settings, &options, &pool, why);
    settings_free(&settings);
    if (error)
        return error;
    mutex_lock(&pool->meta->lock);
    error = rewrite(pool->meta, config, why);
    mutex_unlock(&pool->meta->lock);
    pool_abandon(pool);
    return error ? error : config_save(config, true, why);
}

static int run(const struct arguments *arguments)
{
    struct config config = {0};
    struct why why;
    int error = import(arguments, &config, &why);
    bool runs_programs = config.settings.on_event;

    FOR_EACH_ITEM(backend, config.settings.backends)
        runs_programs |= backend->shell != NULL;
    if (!error)
        say("Wrote %s, with %zu backends.%s", config.path, config.settings.backends.count,
            runs_programs
                ? " It names programs to run, in on_event or shell: read it before you mount."
                : "");
    config_free(&config);
    return error ? complain(&why, EXIT_FAILED) : EXIT_DONE;
}

const struct command import_command = {
    .name = "import",
    .usage = "CONF DIR... [--key-file FILE]",
    .summary = "Write a lost config again, from what the backends hold.",
    .help = "The directories may come in any order, and may have moved.\n\n"
            "  --key-file FILE  of an encrypted pool, in place of a passphrase\n\n"
            "Example:\n  galloper import pool.conf /mnt/disk{1..7}\n",
    .least_operands = 2,
    .most_operands = MAX_BACKENDS + 1,
    .options = {OPTION("key-file", 0, VALUE, key_file)},
    .run = run,
};
