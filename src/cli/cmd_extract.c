#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "base/rights.h"
#include "base/text.h"
#include "check/extract.h"
#include "cli/client.h"
#include "cli/command.h"
#include "cli/report_print.h"
#include "cli/terminal.h"
#include "daemon/report_json.h"
#include "fuse/mount_table.h"
#include "snapshot/snapshot.h"
#include "store/space.h"

static int open_destination(const struct config *config, const char *path, struct why *why)
{
    char *resolved = mountpoint_resolve(path);
    bool inside = false;

    FOR_EACH_ITEM(backend, config->settings.backends)
        inside |= resolved && path_is_within(resolved, backend->path);
    free(resolved);
    if (inside)
        return FAIL(why, -EINVAL, "%s lies in a backend of the pool; extract to another place",
                    path);
    /* Root chose the place, but all that goes into it is the pool's user's work. */
    uid_t user = geteuid();
    gid_t group = getegid();
    rights_borrow();
    bool made = mkdir(path, 0777) == 0;
    int directory = made || errno == EEXIST
                        ? open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC | (made ? O_NOFOLLOW : 0))
                        : -1;
    int error =
        directory < 0 || (made && user != geteuid() && fchown(directory, user, group)) ? -errno : 0;
    rights_return();
    if (!error)
        error = rights_give_up();
    if (!error && faccessat(directory, ".", W_OK, 0))
        error = -errno;
    if (error && directory >= 0)
        (void)close(directory);
    if (error)
        why_set(why, "cannot use %s: %s; give a directory that you can write to", path,
                strerror(-error));
    host_explain(error, why);
    return error ? error : directory;
}

static int copy_out(const struct arguments *arguments, struct pool *pool, int destination)
{
    struct extraction extraction = {.fs = pool->fs,
                                    .destination = destination,
                                    .report.progress = terminal_progress(),
                                    .expected_bytes = space_used(pool->store)};
    json_t *found = json_object();

    pool->fs->atime_rule = ATIME_NEVER;
    pool->fs->snapshots.ignores_hiding = true;
    if (pool->rewound)
        log_error("warning: the journal has a gap, so this is the pool as it was before that");
    if (pool->meta->diverged)
        log_error("warning: this is only the newest history: %s",
                  pool->meta->read_only_reason.text);
    if (arguments->operands.count == 2)
        extract_path(&extraction, "/");
    for (size_t i = 2; i < arguments->operands.count; i++)
        extract_path(&extraction, arguments->operands.items[i]);
    terminal_progress_end();
    if (syncfs(destination) | close(destination)) {
        log_error("cannot make the copies durable: %s", strerror(errno));
        extraction.failures++;
    }
    report_to_json(&extraction.report, found);
    report_print(found);
    json_decref(found);
    size_t damaged = extraction.report.lost_files.count;
    say("Extracted %" PRIu64 " file%s, %s.", extraction.files, plural(extraction.files),
        phrase_size(extraction.bytes).text);
    if (arguments->operands.count == 2 && snapshot_count(pool->fs))
        say("That leaves out the snapshots; for one, add the path %s/NAME.",
            snapshots_directory_name(pool->fs));
    if (damaged)
        log_error("%zu file%s lost the ranges listed, %s in all, which are zeros in the copies",
                  damaged, plural(damaged), phrase_size(extraction.lost_bytes).text);
    bool whole = !damaged && !extraction.failures && !pool->rewound && !pool->meta->diverged;
    extraction_free(&extraction);
    return whole ? EXIT_DONE : EXIT_FAILED;
}

static int run(const struct arguments *arguments)
{
    struct config config = {0};
    struct pool_options options = {0};
    struct pool *pool;
    struct why why;
    int lock =
        client_take_pool(arguments->operands.items[0], "copy from there, or unmount it first",
                         ROOT_KEPT_ASIDE, &config, &options, &why);
    int error = MIN(lock, 0), status = EXIT_FAILED;

    options = extraction_options(options);
    options.progress = terminal_progress();
    if (!error && arguments->from)
        error = config_resolve_history(&config, arguments->from, &options.only, &why);
    int destination = error ? error : open_destination(&config, arguments->operands.items[1], &why);
    error = MIN(destination, 0);
    if (!error) {
        error = pool_open(&config.settings, &options, &pool, &why);
        host_explain(error, &why);
    }
    if (!error) {
        status = copy_out(arguments, pool, destination);
        pool_abandon(pool);
    } else if (destination >= 0) {
        (void)close(destination);
    }
    if (lock >= 0)
        host_unlock(&config.settings.pool, lock);
    config_free(&config);
    return error ? complain(&why, EXIT_FAILED) : status;
}

const struct command extract_command = {
    .name = "extract",
    .usage = "CONF DEST [PATH...] [--from HISTORY]",
    .summary = "Copy files out without FUSE, and without writing to the pool.",
    .help = "Copies all that can be saved, and lists the ranges that cannot. Replaces nothing\n"
            "in DEST.\n\n"
            "  --from HISTORY  where histories have diverged, use one that fsck has named,\n"
            "                  or the newest on the backend of that name\n\n"
            "Example:\n"
            "  galloper extract pool.conf /mnt/rescue photos/2019\n",
    .least_operands = 2,
    .most_operands = SIZE_MAX,
    .options = {OPTION("from", 0, VALUE, from)},
    .run = run,
};
