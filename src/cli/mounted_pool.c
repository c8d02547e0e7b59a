#include "cli/mounted_pool.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/process.h"
#include "config/config.h"
#include "daemon/host_lock.h"
#include "fuse/mount_table.h"
#include "fuse/query.h"

#define QUERY_PATIENCE_MS 2000

struct id_answer {
    int error;
    struct id pool;
};

static _Noreturn void ask_for_id(const char *mountpoint, int out)
{
    struct id_answer answer = {0};
    int root = open(mountpoint, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    answer.error = root < 0 || ioctl(root, QUERY_POOL_ID, &answer.pool) ? -errno : 0;
    /* Closed first, so that the mount is not busy once the answer is read. */
    _exit((root >= 0 && close(root)) || write_fully(out, span_of(&answer, sizeof(answer))));
}

/* In a child, since only a fatal signal withdraws a request that a stopped daemon never takes. */
static int query_pool_id(const char *mountpoint, struct id *pool)
{
    struct id_answer answer = {.error = -ETIMEDOUT};
    int ends[2];

    if (pipe2(ends, O_CLOEXEC))
        return -errno;
    pid_t child = fork();
    /* Should it stay, it must not hold the pipes that our caller is reading. */
    if (child == 0 && (close(STDOUT_FILENO) | close(STDERR_FILENO)) && errno != EBADF)
        _exit(1);
    if (child == 0)
        ask_for_id(mountpoint, ends[1]);
    int error = (child < 0) | close(ends[1]) ? -errno : 0;
    struct pollfd reply = {.fd = ends[0], .events = POLLIN}, gone = {.fd = ends[0]};
    if (!error && poll(&reply, 1, QUERY_PATIENCE_MS) > 0)
        error = read_fully(ends[0], &answer, sizeof(answer));
    /* Until it is gone it keeps the mount busy. If the daemon has its request, it may stay. */
    if (child > 0 && kill(child, SIGKILL) == 0 && poll(&gone, 1, QUERY_PATIENCE_MS) > 0)
        (void)process_wait(child);
    *pool = answer.pool;
    return close(ends[0]) ? -errno : error ? error : answer.error;
}

int mounted_pool_id(const char *mountpoint, struct id *pool, struct why *why)
{
    struct mount_entry entry = mount_table_find(mountpoint, true);
    struct config config = {0};
    struct stat status;
    int error = query_pool_id(mountpoint, pool);

    /* Root mounts a user's pool with that user's rights. */
    if (!entry.user && entry.source && stat(entry.source, &status) == 0)
        entry.user = status.st_uid;
    host_trust(entry.user);
    if (error == -ENOTCONN || error == -ECONNABORTED) {
        error = FAIL(why, -ENOTCONN, "the daemon of %s has died; mount the pool again", mountpoint);
    } else if (error) {
        /* Even root may not look into a user's private mount. */
        error = config_load(entry.source ? entry.source : mountpoint, &config, why);
        *pool = config.settings.pool;
    }
    config_free(&config);
    free(entry.source);
    free(entry.type);
    return error;
}

static int detach_as_user(const char *mountpoint, bool lazy)
{
    const char *const words[] = {"fusermount3", lazy ? "-quz" : "-qu", "--", mountpoint, NULL};
    pid_t child;
    int result = process_start(&(struct process){words, environ, -1, -1, false}, &child);

    result = result ? result : process_wait(child);
    return result > 0 ? -EBUSY : result;
}

int mounted_detach(const char *mountpoint, int flags, struct why *why)
{
    int error = umount2(mountpoint, UMOUNT_NOFOLLOW | flags) ? -errno : 0;

    if (error == -EPERM)
        error = detach_as_user(mountpoint, flags & MNT_DETACH);
    if (error == -EBUSY)
        return FAIL(why, error,
                    "%s is in use, or is not yours; leave it and close its files, then try again",
                    mountpoint);
    return error ? FAIL(why, error, "cannot unmount %s: %s", mountpoint, strerror(-error)) : 0;
}
