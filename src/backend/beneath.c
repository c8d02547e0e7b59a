#include "backend/beneath.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/openat2.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static int descend(struct beneath *place, size_t length, int flags)
{
    char name[PATH_MAX];

    snprintf(name, sizeof(name), "%.*s", (int)length, place->name);
    int below = openat(place->directory, name, O_PATH | O_DIRECTORY | O_CLOEXEC | flags);
    int error = beneath_leave(place, below < 0 ? -errno : 0);
    place->directory = error ? AT_FDCWD : below;
    return error;
}

/* Step by step, since old kernels lack openat2 and systemd's sandboxes refuse it. */
int beneath_find(const char *path, struct beneath *place)
{
    const char *boundary = NULL;

    *place = (struct beneath){AT_FDCWD, path};
    for (const char *at = path; (at = strstr(at, BOUNDARY)); at++)
        boundary = at;
    if (!boundary)
        return 0;
    int error = descend(place, (size_t)(boundary - path) + 1, 0);
    place->name = boundary + strlen(BOUNDARY);
    for (const char *slash; !error && (slash = strchr(place->name, '/')); place->name = slash + 1)
        error = descend(place, (size_t)(slash - place->name), O_NOFOLLOW);
    return error;
}

int beneath_leave(struct beneath *place, int result)
{
    if (place->directory != AT_FDCWD)
        (void)close(place->directory); /* Nothing was done through it. */
    place->directory = AT_FDCWD;
    return result;
}

/* Most paths have no link at all, and then one call will do. Any refusal gets a second opinion. */
int beneath_open(const char *path, int flags)
{
    struct open_how how = {.flags = (uint64_t)(flags | O_LARGEFILE),
                           .mode = flags & O_CREAT ? 0600 : 0,
                           .resolve = RESOLVE_NO_SYMLINKS};
    int result = (int)syscall(SYS_openat2, AT_FDCWD, path, &how, sizeof(how));
    struct beneath place;

    if (result >= 0)
        return result;
    result = beneath_find(path, &place);
    if (result)
        return beneath_leave(&place, result);
    result = openat(place.directory, place.name, flags | O_NOFOLLOW, 0600);
    return beneath_leave(&place, result < 0 ? -errno : result);
}
