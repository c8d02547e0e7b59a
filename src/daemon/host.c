#include "daemon/host.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/rights.h"
#include "config/directories.h"
#include "daemon/key_source.h"
#include "upkeep/compact.h"

static bool was_root;

int host_act_for(const struct config *config, enum root_rights root, struct why *why)
{
    uid_t owner = config->lines.owner;

    if (geteuid() != 0 || owner == 0)
        return 0;
    was_root = true;
    host_clear_for(&config->settings.pool, owner);
    int error = rights_become(owner);
    if (!error && root == ROOT_GIVEN_UP)
        error = rights_give_up();
    return error ? FAIL(why, error,
                        "cannot become user %u, who owns %s: %s; if the pool is root's, give root "
                        "the config",
                        owner, config->path, strerror(-error))
                 : 0;
}

void host_explain(int error, struct why *why)
{
    if (was_root && (error == -ENOENT || error == -EACCES))
        why_set(why,
                "%s (the config is user %u's, so this ran as that user; if the pool is root's, "
                "chown the config to root)",
                why->text, geteuid());
}

/* With its newline; "" if there is none. */
static void read_line(const char *path, char *line, size_t room)
{
    FILE *file = fopen(path, "re");
    bool known = file && fgets(line, (int)room, file);

    if ((file && fclose(file)) || !known)
        line[0] = '\0';
}

struct pool_options host_options(void)
{
    static char identity[HOST_NAME_MAX + 48], lock_space[128];
    char name[HOST_NAME_MAX + 1] = "", machine[40], boot[40];
    struct id unique = id_random();
    struct stat locks;

    if (gethostname(name, sizeof(name) - 1))
        strcpy(name, "unknown");
    read_line("/etc/machine-id", machine, sizeof(machine));
    read_line("/proc/sys/kernel/random/boot_id", boot, sizeof(boot));
    snprintf(identity, sizeof(identity), "%s %s", name, machine);
    if (boot[0] && stat(host_directory(), &locks) == 0)
        snprintf(lock_space, sizeof(lock_space), "%s %ju %ju %u", boot, (uintmax_t)locks.st_dev,
                 (uintmax_t)locks.st_ino, geteuid());
    else
        snprintf(lock_space, sizeof(lock_space), "%s", id_format(&unique).text);
    return (struct pool_options){.disk = disk_system(),
                                 .host = {identity, lock_space},
                                 .keyholder = key_source_holder(),
                                 .relieve = compact_under_pressure};
}

int host_prepare(struct config *config, enum root_rights root, struct pool_options *options,
                 struct why *why)
{
    int error = host_act_for(config, root, why);

    *options = host_options();
    if (!error)
        error = pool_identify(&config->settings, options, why);
    /* A user may mount their own backends by a config of root's. */
    uid_t locker = host_lock_owner(&config->settings.pool);
    if (!error && geteuid() == 0 && !host_trusts(locker) && directories_belong_to(config, locker))
        host_trust(locker);
    host_explain(error, why);
    return error;
}
