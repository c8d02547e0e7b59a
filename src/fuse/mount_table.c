#include "fuse/mount_table.h"

#include <libgen.h>
#include <mntent.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <unistd.h>

#include "base/path.h"
#include "base/text.h"
#include "fuse/mount.h"

#define MOST_LINKS 16

static unsigned long flags_of(const struct mntent *entry)
{
    return (hasmntopt(entry, "ro") ? MS_RDONLY : 0) | (hasmntopt(entry, "nosuid") ? MS_NOSUID : 0) |
           (hasmntopt(entry, "nodev") ? MS_NODEV : 0) |
           (hasmntopt(entry, "noexec") ? MS_NOEXEC : 0) |
           (hasmntopt(entry, "sync") ? MS_SYNCHRONOUS : 0);
}

struct mount_entry mount_table_find(const char *path, bool exactly)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    struct mount_entry found = {0};
    char text[4 * PATH_MAX];
    struct mntent entry;

    /* The last one is on top. */
    for (size_t longest = 0; table && getmntent_r(table, &entry, text, sizeof(text));) {
        if (strlen(entry.mnt_dir) < (exactly ? strlen(path) : longest) ||
            !path_is_within(path, entry.mnt_dir))
            continue;
        const char *user = hasmntopt(&entry, "user_id");
        longest = found.point_length = strlen(entry.mnt_dir);
        replace_string(&found.source, entry.mnt_fsname);
        replace_string(&found.type, entry.mnt_type);
        found.user = user ? (uid_t)strtoul(user + strlen("user_id="), NULL, 10) : 0;
        found.flags = flags_of(&entry);
    }
    if (table)
        endmntent(table);
    return found;
}

mount_list mount_table_pools(void)
{
    FILE *table = setmntent("/proc/self/mounts", "re");
    mount_list points = {0};
    char text[4 * PATH_MAX];
    struct mntent entry;

    while (table && getmntent_r(table, &entry, text, sizeof(text))) {
        char *on_top =
            strcmp(entry.mnt_type, MOUNT_TYPE) == 0 ? mounted_source(entry.mnt_dir) : NULL;
        if (on_top)
            ARRAY_PUSH(points, xstrdup(entry.mnt_dir));
        free(on_top);
    }
    if (table)
        endmntent(table);
    return points;
}

/* Frees the rest. */
static char *source_if_pool(struct mount_entry entry)
{
    if (entry.type && strcmp(entry.type, MOUNT_TYPE) != 0)
        replace_string(&entry.source, NULL);
    free(entry.type);
    return entry.source;
}

char *mounted_source(const char *mountpoint)
{
    return source_if_pool(mount_table_find(mountpoint, true));
}

char *mounted_source_holding(const char *path)
{
    return source_if_pool(mount_table_find(path, false));
}

char *mounted_type_holding(const char *path)
{
    struct mount_entry entry = mount_table_find(path, false);

    free(entry.source);
    return entry.type;
}

char *mounted_point_holding(const char *path)
{
    struct mount_entry entry = mount_table_find(path, false);

    free(entry.source);
    free(entry.type);
    return xmemdup(path, MAX(entry.point_length, 1));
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
