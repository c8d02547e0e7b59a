/*
 * The systemd generator. At boot, a pool's unit or fstab line comes after its disks, and pulls them
 * in without requiring them, so that it still mounts when one is dead.
 */
#include <errno.h>
#include <glob.h>
#include <mntent.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/path.h"
#include "cli/command.h"
#include "config/config.h"
#include "daemon/systemd.h"
#include "fuse/mount.h"

#define MOST_LINKS 16

struct fstab_line {
    char *source, *directory;
    bool is_pool, needs_network;
    bool holds_up_boot; /* It is mounted before local-fs.target, and so before the network. */
};

struct generation {
    const char *output;
    ARRAY(struct fstab_line) fstab;
    int status;
};

/* What one unit comes after. */
struct order {
    const struct generation *generation;
    const char *unit;
    bool may_need_network;
    struct map named;
    FILE *file;
};

static bool is_network_type(const char *type)
{
    static const char *const types[] = {"nfs",  "nfs4",      "cifs",   "smb3", "smbfs", "sshfs",
                                        "ceph", "glusterfs", "lustre", "afs",  "davfs"};

    type += strncmp(type, "fuse.", 5) == 0 ? 5 : 0;
    for (size_t i = 0; i < COUNT_OF(types); i++)
        if (strcmp(type, types[i]) == 0)
            return true;
    return false;
}

static void read_fstab(struct generation *generation)
{
    const char *given = getenv("SYSTEMD_FSTAB");
    FILE *table = setmntent(given ? given : "/etc/fstab", "re");
    char text[4 * PATH_MAX];
    struct mntent entry;

    while (table && getmntent_r(table, &entry, text, sizeof(text))) {
        bool network = hasmntopt(&entry, "_netdev") || is_network_type(entry.mnt_type);
        if (entry.mnt_dir[0] == '/')
            ARRAY_PUSH(
                generation->fstab,
                (struct fstab_line){.source = xstrdup(entry.mnt_fsname),
                                    .directory = path_join("/", entry.mnt_dir),
                                    .is_pool = strcmp(entry.mnt_type, "galloper") == 0 ||
                                               strcmp(entry.mnt_type, MOUNT_TYPE) == 0,
                                    .needs_network = network,
                                    .holds_up_boot = !network && !hasmntopt(&entry, "nofail")});
    }
    if (table)
        endmntent(table);
}

static const struct fstab_line *line_for(const struct generation *generation, const char *path)
{
    FOR_EACH_ITEM(line, generation->fstab)
        if (strcmp(line->directory, path) == 0)
            return line;
    return NULL;
}

static bool has_unit_file(const char *unit)
{
    static const char *const folders[] = {"/etc", "/run", "/usr/local/lib", "/usr/lib", "/lib"};
    bool found = false;

    for (size_t i = 0; !found && i < COUNT_OF(folders); i++) {
        char *path = xasprintf("%s/systemd/system/%s", folders[i], unit);
        found = access(path, F_OK) == 0;
        free(path);
    }
    return found;
}

/* Returns whether the directory is a mount point that systemd knows of. */
static bool come_after(struct order *order, const char *directory)
{
    const struct fstab_line *line = line_for(order->generation, directory);
    char *unit = systemd_mount_unit(directory);
    bool known = line || has_unit_file(unit);

    if (known && strcmp(unit, order->unit) != 0 &&
        !map_put(&order->named, span_of_text(unit), order)) {
        fprintf(order->file, "Wants=%s\n", unit);
        /* That would be a cycle. The mount turns writable once the servers are there. */
        if (order->may_need_network || !line || !line->needs_network)
            fprintf(order->file, "After=%s\n", unit);
    }
    free(unit);
    return known;
}

/* Links are followed only down to the first mount point, below which a look could hang. */
static void come_after_all_above(struct order *order, const char *given, unsigned links)
{
    char *path = xasprintf("%s/", given), target[PATH_MAX];
    bool below_mount = false;

    for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        below_mount |= come_after(order, path);
        ssize_t length = below_mount ? -1 : readlink(path, target, sizeof(target));
        if (length > 0 && links < MOST_LINKS) {
            char *folder = xmemdup(path, (size_t)(strrchr(path, '/') - path) + 1);
            char *rest = xasprintf("%.*s/%s", (int)length, target, slash + 1);
            char *resolved = path_join(folder, rest);
            come_after_all_above(order, resolved, links + 1);
            free(resolved);
            free(rest);
            free(folder);
        }
        *slash = '/';
    }
    free(path);
}

static void describe(struct order *order, const char *config_path)
{
    struct config config = {0};
    struct why why;

    fputs("# Written by galloper-generator, from the pool's config.\n[Unit]\n", order->file);
    come_after_all_above(order, config_path, 0);
    /* Such a config may lie on a disk that is not mounted yet. The mount waits for a while then. */
    if (config_load(config_path, &config, &why) == 0) {
        const char *index_dir = config.settings.index_dir;
        come_after_all_above(order, index_dir ? index_dir : ROOTS_INDEX_DIRECTORY, 0);
        FOR_EACH_ITEM(backend, config.settings.backends)
            come_after_all_above(order, backend->path, 0);
    }
    config_free(&config);
    /* The default of 90 s could cut short the wait for sleeping disks, or the last commit. */
    if (strstr(order->unit, ".mount"))
        fputs("[Mount]\nTimeoutSec=15min\n", order->file);
}

static void write_order(struct generation *generation, const char *unit, const char *config_path,
                        bool may_need_network)
{
    char *folder = xasprintf("%s/%s.d", generation->output, unit);
    char *path = xasprintf("%s/50-galloper.conf", folder);
    struct order order = {
        .generation = generation, .unit = unit, .may_need_network = may_need_network};

    if (mkdir(folder, 0755) == 0 || errno == EEXIST)
        order.file = fopen(path, "we");
    if (order.file)
        describe(&order, config_path);
    if (!order.file || (ferror(order.file) | fclose(order.file))) {
        log_error("cannot write %s: %s", path, strerror(errno));
        generation->status = EXIT_FAILED;
    }
    map_clear(&order.named, NULL);
    free(path);
    free(folder);
}

static void order_services(struct generation *generation, const char *folder)
{
    char *pattern = xasprintf("%s/*.conf", folder);
    glob_t configs = {0};

    for (size_t i = 0, count = glob(pattern, 0, NULL, &configs) ? 0 : configs.gl_pathc; i < count;
         i++) {
        const char *name = strrchr(configs.gl_pathv[i], '/') + 1;
        char *unit =
            xasprintf("galloper@%.*s.service", (int)(strlen(name) - strlen(".conf")), name);
        write_order(generation, unit, configs.gl_pathv[i], true);
        free(unit);
    }
    globfree(&configs);
    free(pattern);
}

static int run(const struct arguments *arguments)
{
    struct generation generation = {.output = arguments->operands.items[1]};

    read_fstab(&generation);
    order_services(&generation, arguments->operands.items[0]);
    FOR_EACH_ITEM(line, generation.fstab) {
        char *unit = systemd_mount_unit(line->directory), *config = path_join("/", line->source);
        if (line->is_pool)
            write_order(&generation, unit, config, !line->holds_up_boot);
        free(config);
        free(unit);
    }
    FOR_EACH_ITEM(line, generation.fstab) {
        free(line->source);
        free(line->directory);
    }
    free(generation.fstab.items);
    return generation.status;
}

const struct command generate_order_command = {
    .name = "generate-order",
    .usage = "CONFIG_DIRECTORY OUTPUT_DIRECTORY",
    .summary = "Write the drop-ins that order each pool after its disks.",
    .help = "systemd runs this, through galloper-generator.\n",
    .least_operands = 2,
    .most_operands = 2,
    .run = run,
};
