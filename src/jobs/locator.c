#include "jobs/locator.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/statfs.h>
#include <unistd.h>

#include "fuse/mount_table.h"
#include "fuse/query.h"

/* A `shell` may hold secrets, so the mount gives none away. Who may read the config has them. */
static void load_config(struct locator *locator, const struct id *pool)
{
    struct config *config = &locator->config;
    char *source = mounted_source_holding(locator->path);
    struct why unused;

    if (!source || config_load(source, config, &unused) || !config_may_be_obeyed(config) ||
        !(id_is_zero(&config->settings.pool) || id_equal(&config->settings.pool, pool)))
        config_free(config);
    free(source);
}

int locator_open(const char *path, struct locator *locator, struct why *why)
{
    struct statfs filesystem;
    struct id pool;

    *locator = (struct locator){.path = realpath(path, NULL)};
    locator->file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (locator->file < 0 || !locator->path || fstat(locator->file, &locator->status) ||
        fstatfs(locator->file, &filesystem))
        return FAIL(why, -errno, "cannot read %s: %s", path, strerror(errno));
    if (!S_ISREG(locator->status.st_mode) || filesystem.f_type != FUSE_SUPER_MAGIC ||
        ioctl(locator->file, QUERY_POOL_ID, &pool))
        return FAIL(why, -EINVAL, "%s is not a regular file in a mounted pool; give one that is",
                    path);
    /* Pages that were written through a mapping may not have reached the pool yet. */
    if (sync_file_range(locator->file, 0, 0,
                        SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE |
                            SYNC_FILE_RANGE_WAIT_AFTER) ||
        fstat(locator->file, &locator->status))
        return FAIL(why, -errno, "cannot flush %s: %s", path, strerror(errno));
    load_config(locator, &pool);
    return 0;
}

void locator_close(struct locator *locator)
{
    if (locator->file >= 0 && close(locator->file))
        log_error("cannot close a file: %s", strerror(errno));
    config_free(&locator->config);
    free(locator->path);
}

int locator_next(const struct locator *locator, struct location *location, struct why *why)
{
    location->offset += location->length;
    if (ioctl(locator->file, QUERY_LOCATION, location))
        return FAIL(why, -errno, "cannot locate %s: %s", locator->path, strerror(errno));
    /* Root runs no `shell` on the word of a mount, which may be any user's. */
    if (geteuid() == 0)
        location_set_server(location, NULL);
    FOR_EACH_ITEM(backend, locator->config.settings.backends)
        if (location->kind == LOCATION_PLAIN && strcmp(backend->path, location->path) == 0)
            location_set_server(location, backend);
    return location->kind != LOCATION_END;
}
