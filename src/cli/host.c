#include "cli/host.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

static uid_t served_user = (uid_t)-1;

/* The same for root and for users, so that each sees the other's lock. */
static struct host_path path_with(const struct id *pool, const char *suffix)
{
    struct host_path path;
    struct stat status;
    bool shared = stat("/run/lock", &status) == 0 && (status.st_mode & S_IWOTH);

    snprintf(path.text, sizeof(path.text), "%s/galloper-%s.%s", shared ? "/run/lock" : "/tmp",
             id_format(pool).text, suffix);
    return path;
}

struct host_path host_socket_path(const struct id *pool)
{
    return path_with(pool, "sock");
}

uid_t host_owner(void)
{
    return served_user == (uid_t)-1 ? geteuid() : served_user;
}

static int open_lock(const char *path)
{
    const int flags = O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK;

    for (;;) {
        /* In a sticky directory even root may not use O_CREAT on another's file. */
        int lock = open(path, flags);
        if (lock >= 0 || errno != ENOENT)
            return lock < 0 ? -errno : lock;
        lock = open(path, flags | O_CREAT | O_EXCL, 0600);
        if (lock >= 0 && geteuid() != host_owner() && fchown(lock, host_owner(), (gid_t)-1))
            log_error("cannot hand over %s: %s", path, strerror(errno));
        if (lock >= 0 || errno != EEXIST)
            return lock < 0 ? -errno : lock;
    }
}

int host_lock(const struct id *pool, struct why *why)
{
    struct host_path path = path_with(pool, "lock");

    for (;;) {
        struct stat held = {0}, named;
        int lock = open_lock(path.text);
        if (lock < 0)
            return FAIL(why, lock == -EWOULDBLOCK ? -EIO : lock,
                        "cannot open the lock %s: %s; run this as the pool's owner, or as root",
                        path.text, strerror(-lock));
        int error = flock(lock, LOCK_EX | LOCK_NB) || fstat(lock, &held) ? -errno : 0;
        /* The last holder removes the file, perhaps after we opened it. */
        if (!error && stat(path.text, &named) == 0 && named.st_ino == held.st_ino)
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

struct pool_options host_options(void)
{
    static char identity[HOST_NAME_MAX + 64];

    if (!identity[0]) {
        char name[HOST_NAME_MAX + 1] = "", machine[40] = "";
        FILE *file = fopen("/etc/machine-id", "re");
        if (gethostname(name, sizeof(name) - 1))
            strcpy(name, "unknown");
        bool known = file && fgets(machine, sizeof(machine), file);
        if ((file && fclose(file)) || !known)
            machine[0] = '\0';
        snprintf(identity, sizeof(identity), "%s %s", name, machine);
    }
    return (struct pool_options){.disk = disk_system(), .host = identity};
}

int host_prepare(struct config *config, struct pool_options *options, struct why *why)
{
    struct stat status;

    /* Files that root made on a user's backends would lock that user out. */
    if (geteuid() == 0 && stat(config->path, &status) == 0 && status.st_uid != 0) {
        served_user = status.st_uid;
        disk_system_create_for(status.st_uid, status.st_gid);
    }
    *options = host_options();
    return pool_identify(&config->settings, options, why);
}
