#include "cli/mounted.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <mntent.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "cli/config.h"
#include "cli/path.h"
#include "fuse/mount.h"
#include "fuse/query.h"

#define MOST_LINKS 16

char *mounted_source(const char *mountpoint)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    char *source = NULL, text[4 * PATH_MAX];
    struct mntent entry;

    /* The last one is on top. */
    while (table && getmntent_r(table, &entry, text, sizeof(text)))
        if (strcmp(entry.mnt_dir, mountpoint) == 0)
            replace_string(&source,
                           strcmp(entry.mnt_type, MOUNT_TYPE) == 0 ? entry.mnt_fsname : NULL);
    if (table)
        endmntent(table);
    return source;
}

char *mountpoint_resolve(const char *path)
{
    char *resolved = path_absolute(path), target[PATH_MAX];

    for (int links = 0; resolved && links < MOST_LINKS; links++) {
        char *name = xstrdup(strrchr(resolved, '/') + 1),
             *folder = realpath(dirname(resolved), NULL);
        free(resolved);
        resolved = folder ? path_join(folder, name) : NULL;
        ssize_t length = resolved ? readlink(resolved, target, sizeof(target) - 1) : -1;
        if (length > 0) {
            target[length] = '\0';
            free(resolved);
            resolved = path_join(folder, target);
        }
        free(name);
        free(folder);
        if (length <= 0)
            break;
    }
    return resolved;
}

int mounted_pool_id(const char *mountpoint, struct id *pool, struct why *why)
{
    int root = open(mountpoint, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int error = root < 0 || ioctl(root, QUERY_POOL_ID, pool) ? -errno : 0;

    if (root >= 0 && close(root) && !error)
        error = -errno;
    if (error == -ENOTCONN || error == -ECONNABORTED)
        return FAIL(why, -ENOTCONN,
                    "the daemon of %s has died; run 'galloper unmount' on it, then mount again",
                    mountpoint);
    if (!error)
        return 0;
    /* Even root may not look into a user's private mount. */
    char *source = mounted_source(mountpoint);
    struct config config;
    error = config_load(source ? source : mountpoint, &config, why);
    *pool = config.settings.pool;
    config_free(&config);
    free(source);
    return error;
}
