#include "cli/located.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/statfs.h>
#include <unistd.h>

#include "fuse/query.h"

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
    return 0;
}

void located_close(struct located *located)
{
    if (located->file >= 0 && close(located->file))
        log_error("cannot close a file: %s", strerror(errno));
    free(located->path);
}

int located_next(const struct located *located, struct location *location, struct why *why)
{
    location->offset += location->length;
    if (ioctl(located->file, QUERY_LOCATION, location))
        return FAIL(why, -errno, "cannot locate %s: %s", located->path, strerror(errno));
    return location->kind != LOCATION_END;
}
