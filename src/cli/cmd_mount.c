#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/rights.h"
#include "base/text.h"
#include "cli/client.h"
#include "cli/command.h"
#include "cli/mounted_pool.h"
#include "cli/remount.h"
#include "cli/terminal.h"
#include "config/directories.h"
#include "daemon/follower.h"
#include "daemon/key_source.h"
#include "daemon/supervisor.h"
#include "fuse/handlers.h"
#include "fuse/mount_table.h"

#define MOUNT_FAILURE 32 /* What mount(8) expects of a helper. */
#define READY_DESCRIPTOR 3
#define LATE_DISKS_PATIENCE (10 * SECOND)

struct launch {
    const char *config_path, *where;
    struct mount_options options;
    int ready; /* A pipe to the process that waits for the mount to serve, or -1. */
};

static int check_mountpoint(const char *given, const char *mountpoint, struct why *why)
{
    char *source = mountpoint ? mounted_source(mountpoint) : NULL;
    struct stat status;
    struct id pool;
    int error = 0;

    if (source && mounted_pool_id(mountpoint, &pool, why) == -ENOTCONN)
        error = mounted_detach(mountpoint, MNT_DETACH, why);
    else if (source)
        error =
            FAIL(why, -EBUSY,
                 "a pool is already mounted on %s; use that, or run 'galloper unmount' on it first",
                 mountpoint);
    else if (!mountpoint || stat(mountpoint, &status) || !S_ISDIR(status.st_mode))
        error = FAIL(why, -ENOTDIR, "the mount point %s is not a directory; make it first", given);
    host_trust(0);
    free(source);
    return error;
}

/* Reaching its files through the mount would wait for the very lock that is held. */
static bool hides_index(const struct config *config, const char *mountpoint)
{
    char *given = config->settings.index_dir ? xstrdup(config->settings.index_dir)
                                             : index_default_directory();
    char *real = given ? mountpoint_resolve(given) : NULL;
    bool hides = given && path_is_within(real ? real : given, mountpoint);

    if (hides)
        log_error("warning: the index is in memory, since the mount hides %s; set index_dir to "
                  "another directory",
                  given);
    free(real);
    free(given);
    return hides;
}

/* As client_take_pool. */
static int take_follower_lock(const char *path, const char *mountpoint, struct config *config,
                              struct pool_options *options, struct why *why)
{
    json_t *hello = NULL;
    int result = client_load_config(path, config, why);

    if (!result)
        result = host_prepare(config, ROOT_KEPT_ASIDE, options, why);
    if (result)
        return result;
    options->follower = follower_name(&config->settings.pool, mountpoint);
    result = client_lock(&options->follower, &hello, why);
    if (hello)
        why_set(why, "a follower of this pool is already on %s; use that, or another mount point",
                mountpoint);
    json_decref(hello);
    return result;
}

static int open_service(struct launch *launch, const char *mountpoint, struct service **service,
                        struct why *why)
{
    struct config config = {0};
    struct pool_options options;
    int lock = launch->options.follow
                   ? take_follower_lock(launch->config_path, mountpoint, &config, &options, why)
                   : client_take_pool(launch->config_path, "use that mount, or unmount it first",
                                      ROOT_KEPT_ASIDE, &config, &options, why);
    int error = lock < 0 ? lock : directories_check_mountpoint(&config, mountpoint, why);

    if (error && lock >= 0)
        host_unlock(launch->options.follow ? &options.follower : &config.settings.pool, lock);
    if (!error) {
        options.access = launch->options.read_only ? POOL_READ : POOL_WRITE_IF_ABLE;
        options.despite_divergence = launch->options.read_only;
        if (!launch->options.read_only && !launch->options.degraded)
            pool_await_backends(&config.settings, &options,
                                clock_now() +
                                    MIN(LATE_DISKS_PATIENCE, config.settings.wake_timeout));
        options.permissions =
            (struct permissions){launch->options.degraded, launch->options.takeover};
        options.progress = terminal_progress();
        if (hides_index(&config, mountpoint))
            options.index_mode = INDEX_IN_MEMORY;
        error = service_open(&config, options, lock, mountpoint, service, why);
        terminal_progress_end();
    }
    config_free(&config);
    return error;
}

/* From here on, nobody is reading standard error. */
static void detach(int ready)
{
    int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
    bool failed = nothing < 0 || chdir("/");

    log_setup(LOG_TO_SYSLOG, true);
    for (int descriptor = 0; nothing >= 0 && descriptor <= STDERR_FILENO; descriptor++)
        failed |= dup2(nothing, descriptor) < 0;
    failed |=
        (write(ready, "", 1) != 1) | close(ready) | (nothing > STDERR_FILENO && close(nothing));
    if (failed)
        log_error("cannot detach from the terminal: %s", strerror(errno));
}

static int serve(struct launch *launch, struct service *service, struct why *why)
{
    service->supervisor = supervisor_new(service, &launch->options, launch->ready >= 0);
    service->is_public = launch->options.shared || geteuid() == 0;
    /* A user could plant a set-user-id program on backends of their own. */
    launch->options.trusted = geteuid() == 0;
    const char *source = launch->config_path[0] == '/' ? launch->config_path : service->config_path;
    int error = mount_begin(service->pool->fs, source, service->mountpoint, &launch->options,
                            &service->mount, why);
    if (error)
        return error;
    log_setup(launch->ready < 0 ? LOG_TO_STDERR : LOG_TO_SYSLOG, true);
    error = service_start(service, true, why);
    if (error) {
        log_setup(LOG_TO_STDERR, false);
        mount_end(service->mount);
        return error;
    }
    if (launch->ready >= 0)
        detach(launch->ready);
    log_note("%s is mounted on %s", service->config_path, service->mountpoint);
    error = mount_serve(service->mount);
    return error ? FAIL(why, error, "the connection to the kernel broke: %s", strerror(-error)) : 0;
}

static int mount_and_serve(struct launch *launch)
{
    char *mountpoint = mountpoint_resolve(launch->where);
    struct service *service = NULL;
    struct why why, closing;
    int error = check_mountpoint(launch->where, mountpoint, &why);

    if (!error)
        error = open_service(launch, mountpoint, &service, &why);
    if (!error) {
        error = serve(launch, service, &why);
        struct mount *mount = service->mount;
        if (service_close(service, &closing) && !error)
            error = FAIL(&why, -EIO, "%s", closing.text);
        if (mount)
            mount_free(mount);
    }
    if (rights_give_up() && !error)
        error = FAIL(&why, -EPERM, "cannot give up root's rights");
    free(mountpoint);
    return error ? complain(&why, EXIT_FAILED) : EXIT_DONE;
}

static int ask_for_key(const char *path, struct why *why)
{
    struct config config = {0};
    /* The daemon says what is wrong with a config. */
    int error = isatty(STDIN_FILENO) && config_load(path, &config, why) == 0
                    ? key_source_ask_early(&config.settings, why)
                    : 0;

    config_free(&config);
    return error;
}

/* The fork comes before any thread or index exists. The child explains its own failures. */
static int start_daemon(struct launch *launch)
{
    int ends[2], status;
    pid_t child = pipe2(ends, O_CLOEXEC) ? -1 : fork();
    char sign;

    if (child == 0) {
        /* A descriptor left open would keep the caller's pipes, or its mounts, busy. */
        if (setsid() < 0 ||
            (ends[1] != READY_DESCRIPTOR && dup3(ends[1], READY_DESCRIPTOR, O_CLOEXEC) < 0))
            child = -1;
        closefrom(READY_DESCRIPTOR + 1);
        launch->ready = READY_DESCRIPTOR;
    }
    if (child == 0)
        return mount_and_serve(launch);
    if (child < 0 || close(ends[1])) {
        log_error("cannot start the daemon: %s", strerror(errno));
        return EXIT_FAILED;
    }
    if (read(ends[0], &sign, 1) == 1)
        return EXIT_DONE;
    if (waitpid(child, &status, 0) == child && WIFSIGNALED(status))
        log_error("the daemon was killed before it could mount: %s", strsignal(WTERMSIG(status)));
    return EXIT_FAILED;
}

static int run_as(const struct command *command, const struct arguments *arguments)
{
    struct launch launch = {.config_path = arguments->operands.items[0],
                            .where = arguments->operands.items[1],
                            .options.shared = geteuid() == 0,
                            .ready = -1};
    struct why why;
    int status = EXIT_DONE;

    FOR_EACH_ITEM(list, arguments->mount_options)
        if (!status && mount_options_parse(&launch.options, *list, arguments->sloppy, &why))
            status = complain(&why, EXIT_USAGE);
    launch.options.degraded |= arguments->degraded != NULL;
    launch.options.takeover |= arguments->takeover != NULL;
    launch.options.read_only |=
        launch.options.follow; /* mount(8) says "rw" unless it is told "ro". */
    if (launch.options.follow)
        launch.options.flags_cleared &= ~(unsigned long)MS_RDONLY;
    if (!status && launch.options.follow && (launch.options.takeover || launch.options.degraded))
        status = command_misused(
            command, "a follower writes nothing, so leave out 'takeover' and 'degraded'");
    if (!status && arguments->name_space)
        status = command_misused(command,
                                 "-N is not supported; enter the namespace first, with nsenter");
    key_source_allow_boot_prompt();
    if (!status && !arguments->fake && !launch.options.remount && !arguments->foreground &&
        ask_for_key(launch.config_path, &why))
        status = complain(&why, EXIT_FAILED);
    if (!status && !arguments->fake && launch.options.remount)
        status =
            remount_pool(launch.where, &launch.options, &why) ? complain(&why, EXIT_FAILED) : 0;
    else if (!status && !arguments->fake)
        status = arguments->foreground ? mount_and_serve(&launch) : start_daemon(&launch);
    buffer_free(&launch.options.for_libfuse);
    return status;
}

static int run(const struct arguments *arguments)
{
    return run_as(&mount_command, arguments);
}

static int run_helper(const struct arguments *arguments)
{
    return run_as(&mount_helper_command, arguments) ? MOUNT_FAILURE : EXIT_DONE;
}

#define HELP                                                                                       \
    "  -f            stay in the foreground, and log to standard error\n"                          \
    "  -o OPTIONS    the usual ones of mount(8), and:\n"                                           \
    "      ro            write nothing to the backends\n"                                          \
    "      follow        the same, and keep up with the host that writes\n"                        \
    "      degraded      write although no majority of the backends is there\n"                    \
    "      takeover      write although another host has the pool\n"                               \
    "      allow_other   let other users in; the default for root\n"                               \
    "      owner_only    keep other users out\n"                                                   \
    "      remount       with ro or rw, change a pool that is mounted\n\n"                         \
    "Example:\n"                                                                                   \
    "  galloper mount pool.conf /srv/pool -o noatime\n"

const struct command mount_command = {
    .name = "mount",
    .usage = "CONF MOUNTPOINT [-f] [-o OPTIONS]",
    .summary = "Mount a pool. Returns once it serves.",
    .help = HELP,
    .least_operands = 2,
    .most_operands = 2,
    .options = {OPTION("foreground", 'f', FLAG, foreground),
                OPTION("options", 'o', VALUES, mount_options), PERMISSION_OPTIONS},
    .run = run,
};

const struct command mount_helper_command = {
    .name = "mount",
    .usage = "CONF MOUNTPOINT [-sfnv] [-o OPTIONS]",
    .summary = "Mount a pool, as mount(8) asks.",
    .help = "See mount.galloper(8).\n",
    .least_operands = 2,
    .most_operands = 2,
    .usage_status = EXIT_FAILED,
    .options = {OPTION(NULL, 'o', VALUES, mount_options), OPTION(NULL, 's', FLAG, sloppy),
                OPTION(NULL, 'f', FLAG, fake), OPTION(NULL, 'n', FLAG, ignored),
                OPTION(NULL, 'v', FLAG, ignored), OPTION(NULL, 't', VALUE, ignored),
                OPTION(NULL, 'N', VALUE, name_space)},
    .run = run_helper,
};
