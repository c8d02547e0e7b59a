#include "daemon/host_lock.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define LOCK_FLAGS (O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK)

static uid_t pool_user;

const char *host_directory(void)
{
    struct stat status;

    return stat("/run/lock", &status) == 0 && (status.st_mode & S_IWOTH) ? "/run/lock" : "/tmp";
}

static struct host_path path_with(const struct id *pool, const char *suffix)
{
    struct host_path path;

    snprintf(path.text, sizeof(path.text), "%s/galloper-%s.%s", host_directory(),
             pool ? id_format(pool).text : "*", suffix);
    return path;
}

struct host_path host_socket_path(const struct id *pool)
{
    return path_with(pool, "sock");
}

struct host_path host_status_path(const struct id *pool)
{
    return path_with(pool, "status");
}

struct host_path host_temporary_path(const struct host_path *path)
{
    struct id unique = id_random();
    struct host_path temporary;

    snprintf(temporary.text, sizeof(temporary.text), "%.70s.%.16s", path->text,
             id_format(&unique).text);
    return temporary;
}

/* In one step, whatever its type, so that nobody can take the name in between. */
static int exchange(const struct host_path *a, const struct host_path *b)
{
    return renameat2(AT_FDCWD, a->text, AT_FDCWD, b->text, RENAME_EXCHANGE) ? -errno : 0;
}

int host_put_in_place(const struct host_path *temporary, const struct host_path *path)
{
    for (;;) {
        int error = rename(temporary->text, path->text) ? -errno : 0;
        if (error == -EISDIR)
            error = exchange(temporary, path);
        if (error == -ENOENT && access(temporary->text, F_OK) == 0)
            continue;
        (void)remove(temporary->text); /* A stranger's directory with files in it stays there. */
        return error;
    }
}

void host_trust(uid_t user)
{
    pool_user = user;
}

bool host_trusts(uid_t user)
{
    return user == 0 || user == geteuid() || user == pool_user;
}

uid_t host_lock_owner(const struct id *pool)
{
    struct stat status;

    return lstat(path_with(pool, "lock").text, &status) ? 0 : status.st_uid;
}

void host_clear_for(const struct id *pool, uid_t user)
{
    const struct host_path paths[] = {path_with(pool, "lock"), host_socket_path(pool),
                                      host_status_path(pool)};

    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        struct host_path aside = host_temporary_path(&paths[i]);
        struct stat status;
        if (lstat(paths[i].text, &status) || status.st_uid == user)
            continue;
        if (status.st_uid == 0 && status.st_nlink == 1 ? lchown(paths[i].text, user, (gid_t)-1)
                                                       : rename(paths[i].text, aside.text))
            log_error("cannot clear %s: %s", paths[i].text, strerror(errno));
        (void)remove(aside.text);
    }
}

static bool is_our_lock(const struct stat *status)
{
    return S_ISREG(status->st_mode) && host_trusts(status->st_uid);
}

/* Returns a new lock that has taken the place of a stranger's file, or -EAGAIN. */
static int displace(const struct host_path *path)
{
    struct host_path temporary = host_temporary_path(path);
    struct stat displaced;
    int lock = open(temporary.text, LOCK_FLAGS | O_CREAT | O_EXCL, 0600);

    if (lock < 0)
        return -errno;
    int error = flock(lock, LOCK_EX) ? -errno : exchange(&temporary, path);
    /* Another command got there first, and must have its lock back. */
    if (!error && lstat(temporary.text, &displaced) == 0 && is_our_lock(&displaced))
        error = exchange(&temporary, path) == -EPERM ? -EPERM : -EAGAIN;
    (void)remove(temporary.text);
    if (error)
        (void)close(lock);
    return error == -ENOENT ? -EAGAIN : error ? error : lock;
}

/* -EAGAIN asks for another try. */
static int open_lock(const struct host_path *path)
{
    /* In a sticky directory even root may not use O_CREAT on another's file. */
    int lock = open(path->text, LOCK_FLAGS | O_CREAT | O_EXCL, 0600);
    struct stat status;

    if (lock >= 0 || errno != EEXIST)
        return lock < 0 ? -errno : lock;
    lock = open(path->text, LOCK_FLAGS);
    int error = lock < 0 ? -errno : 0;
    if (lock >= 0 ? fstat(lock, &status) : lstat(path->text, &status))
        error = errno == ENOENT ? -EAGAIN : -errno;
    else if (!is_our_lock(&status))
        error = -EPERM;
    if (error && lock >= 0)
        (void)close(lock);
    if (error == -EPERM && geteuid() == 0)
        return displace(path);
    return error == -ENOENT ? -EAGAIN : error ? error : lock;
}

int host_lock(const struct id *pool, struct why *why)
{
    struct host_path path = path_with(pool, "lock");

    for (;;) {
        struct stat held = {0}, named;
        int lock = open_lock(&path);
        if (lock == -EAGAIN)
            continue;
        if (lock < 0)
            return FAIL(why, lock,
                        "cannot open the lock %s: %s; run this as the pool's owner, or as root",
                        path.text, strerror(-lock));
        int error = flock(lock, LOCK_EX | LOCK_NB) || fstat(lock, &held) ? -errno : 0;
        /* The last holder removes the file, perhaps after we opened it. */
        if (!error && lstat(path.text, &named) == 0 && named.st_ino == held.st_ino)
            return lock;
        if (close(lock) || error)
            return FAIL(why, error ? error : -errno,
                        "another galloper command has this pool; wait for it to end");
    }
}

void host_unlock(const struct id *pool, int lock)
{
    /* A file that stays does no harm: it is the lock on it that counts. */
    (void)unlink(path_with(pool, "lock").text);
    if (close(lock))
        log_error("cannot release the pool's lock: %s", strerror(errno));
}
