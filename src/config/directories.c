#include "config/directories.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/text.h"
#include "base/thread.h"
#include "fuse/mount_table.h"
#include "fuse/remount.h"

#define PATIENCE (2 * SECOND)

struct identity {
    bool known;
    dev_t device;
    ino_t inode;
    uid_t owner;
    char path[PATH_MAX]; /* Without links, if known. */
};

struct identify_job {
    struct job job;
    struct identity identity;
};

static int run_identify(struct job *job)
{
    struct identity *identity = &((struct identify_job *)job)->identity;
    struct stat status;

    if (!realpath(job->root, identity->path) || stat(identity->path, &status))
        return -errno;
    identity->known = true;
    identity->device = status.st_dev;
    identity->inode = status.st_ino;
    identity->owner = status.st_uid;
    return 0;
}

static struct identify_job *start_identify(const char *path, int64_t patience)
{
    struct identify_job *job = job_new(sizeof(*job), run_identify, NULL);

    job_submit(&job->job, (struct target){.backend = backend_open(disk_system(), path, patience)},
               JOB_URGENT);
    return job;
}

static void finish_identify(struct identify_job *job, struct identity *identity)
{
    struct backend *backend = job->job.backend;

    if (job_wait(&job->job) == 0)
        *identity = job->identity;
    else
        snprintf(identity->path, PATH_MAX, "%s", backend_path(backend));
    job_drop(&job->job);
    backend_close(backend);
}

/* The caller frees the list. */
static struct identity *identify_within(const struct settings *settings, int64_t patience)
{
    struct identity *identities = xcalloc(settings->backends.count, sizeof(*identities));
    struct identify_job *jobs[MAX_BACKENDS];

    for (size_t i = 0; i < settings->backends.count; i++)
        jobs[i] = start_identify(settings->backends.items[i].path, patience);
    for (size_t i = 0; i < settings->backends.count; i++)
        finish_identify(jobs[i], &identities[i]);
    return identities;
}

static struct identity *identify(const struct settings *settings)
{
    return identify_within(settings, MIN(settings->io_timeout, PATIENCE));
}

static bool overlap(const struct identity *a, const struct identity *b)
{
    return path_is_within(a->path, b->path) || path_is_within(b->path, a->path) ||
           (a->known && b->known && a->device == b->device && a->inode == b->inode);
}

int directories_check_distinct(struct meta *meta, const struct config *config, const char *only,
                               struct why *why)
{
    const struct backend_settings *backends = config->settings.backends.items;
    int error = 0;

    if (meta)
        mutex_unlock(&meta->lock);
    /* A new pool needs every one of them, so there a sleeping disk is worth the wait. */
    struct identity *identities =
        only ? identify(&config->settings)
             : identify_within(&config->settings, settings_longest_wait(&config->settings));
    if (meta)
        mutex_lock(&meta->lock);
    for (size_t i = 0; i < config->settings.backends.count; i++)
        for (size_t j = 0; !error && j < i; j++)
            if ((!only || strcmp(only, backends[i].path) == 0 ||
                 strcmp(only, backends[j].path) == 0) &&
                overlap(&identities[i], &identities[j]))
                error = FAIL(why, -EINVAL,
                             "%s and %s are the same directory, or one holds the other; give each "
                             "backend its own",
                             backends[j].path, backends[i].path);
    free(identities);
    return error;
}

int directories_check_outside(struct meta *meta, const char *path, const char *mountpoint,
                              struct why *why)
{
    int64_t patience = settings_longest_wait(&meta->settings);
    struct identity identity = {0};

    if (!mountpoint)
        return 0;
    mutex_unlock(&meta->lock);
    finish_identify(start_identify(path, patience), &identity);
    /* The device gives away a bind mount. */
    bool inside = path_is_within(path, mountpoint) || path_is_within(identity.path, mountpoint) ||
                  (identity.known && identity.device == remount_device_at(mountpoint));
    mutex_lock(&meta->lock);
    return inside ? FAIL(why, -EINVAL, "%s lies inside the pool itself; give a directory elsewhere",
                         path)
                  : 0;
}

bool directories_belong_to(const struct config *config, uid_t user)
{
    struct identity *identities = identify(&config->settings);
    bool found = false;

    for (size_t i = 0; i < config->settings.backends.count; i++)
        found |= identities[i].known && identities[i].owner == user;
    free(identities);
    return found;
}

static void warn_of_filesystem(const char *name, const struct identity *identity)
{
    char *type = mounted_type_holding(identity->path);

    if (type && strcmp(type, "fuse.rclone") == 0)
        log_error("warning: %s is an rclone mount, which answers fsync without saving anything, so "
                  "a crash can lose data; use sshfs or NFS",
                  name);
    free(type);
}

void directories_warn(const struct config *config, const struct disk_space *disks)
{
    const struct backend_settings *backends = config->settings.backends.items;
    struct identity *identities = identify(&config->settings);
    size_t count = config->settings.backends.count;

    for (size_t i = 0; i < count; i++) {
        size_t sharers = 0, second = 0;
        warn_of_filesystem(backends[i].name, &identities[i]);
        for (size_t j = count; identities[i].known && disks[i].total && j-- > i + 1;)
            if (identities[j].known && disks[j].device == disks[i].device) {
                identities[j].known = false;
                second = j;
                sharers++;
            }
        if (sharers)
            log_error("warning: %s shares a device with %s%s, so one failure can take %zu "
                      "backends; for safety, give each its own disk",
                      backends[i].name, backends[second].name, sharers > 1 ? " and others" : "",
                      sharers + 1);
    }
    free(identities);
}

int directories_check_mountpoint(const struct config *config, const char *mountpoint,
                                 struct why *why)
{
    struct identity *identities = identify(&config->settings), mount = {0};
    int error = 0;

    snprintf(mount.path, sizeof(mount.path), "%s", mountpoint);
    for (size_t i = 0; !error && i < config->settings.backends.count; i++) {
        const char *path = config->settings.backends.items[i].path;
        if (!overlap(&identities[i], &mount) && !path_is_within(path, mountpoint))
            continue;
        why_set(why, "the backend %s %s the mount point %s; mount the pool somewhere else", path,
                path_is_within(mountpoint, identities[i].path) ? "holds" : "lies under",
                mountpoint);
        error = config_blame_path(config, (int)i, why);
    }
    free(identities);
    return error;
}
