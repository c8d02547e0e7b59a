#include "cli/located.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/statfs.h>
#include <unistd.h>

#include "cli/host.h"
#include "cli/mounted.h"
#include "fuse/query.h"

/* A `shell` may hold secrets, so the mount gives none away. Who may read the config has them. */
static void load_config(struct located *located, const struct id *pool)
{
    struct config *config = &located->config;
    char *source = mounted_source_holding(located->path);
    struct why unused;

    if (!source || config_load(source, config, &unused) || !host_may_obey(config) ||
        !(id_is_zero(&config->settings.pool) || id_equal(&config->settings.pool, pool)))
        config_free(config);
    free(source);
}

int located_open(const char *path, struct located *located, struct why *why)
{
    struct statfs filesystem;
    struct id pool;

    *located = (struct located){.path = realpath(path, NULL)};
    located->file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (located->file < 0 || !located->path || fstat(located->file, &located->status) ||
        fstatfs(located->file, &filesystem))
        return FAIL(why, -errno, "cannot read %s: %s", path, strerror(errno));
    if (!S_ISREG(located->status.st_mode) || filesystem.f_type != FUSE_SUPER_MAGIC ||
        ioctl(located->file, QUERY_POOL_ID, &pool))
        return FAIL(why, -EINVAL, "%s is not a regular file in a mounted pool; give one that is",
                    path);
    /* Pages that were written through a mapping may not have reached the pool yet. */
    if (sync_file_range(located->file, 0, 0,
                        SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE |
                            SYNC_FILE_RANGE_WAIT_AFTER) ||
        fstat(located->file, &located->status))
        return FAIL(why, -errno, "cannot flush %s: %s", path, strerror(errno));
    load_config(located, &pool);
    return 0;
}

void located_close(struct located *located)
{
    if (located->file >= 0 && close(located->file))
        log_error("cannot close a file: %s", strerror(errno));
    config_free(&located->config);
    free(located->path);
}

int located_next(const struct located *located, struct location *location, struct why *why)
{
    location->offset += location->length;
    if (ioctl(located->file, QUERY_LOCATION, location))
        return FAIL(why, -errno, "cannot locate %s: %s", located->path, strerror(errno));
    /* Root runs no `shell` on the word of a mount, which may be any user's. */
    if (geteuid() == 0)
        location_set_server(location, NULL);
    FOR_EACH_ITEM(backend, located->config.settings.backends)
        if (location->kind == LOCATION_PLAIN && strcmp(backend->path, location->path) == 0)
            location_set_server(location, backend);
    return location->kind != LOCATION_END;
}
