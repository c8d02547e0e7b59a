#include "cli/directories.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/text.h"
#include "base/thread.h"

#define PATIENCE (2 * SECOND)

struct identity {
    bool known;
    dev_t device;
    ino_t inode;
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
    return 0;
}

/* The caller frees the list. */
static struct identity *identify(const struct settings *settings)
{
    struct identity *identities = xcalloc(settings->backends.count, sizeof(*identities));
    struct identify_job *jobs[MAX_BACKENDS];

    for (size_t i = 0; i < settings->backends.count; i++) {
        struct backend *backend = backend_open(disk_system(), settings->backends.items[i].path,
                                               MIN(settings->io_timeout, PATIENCE));
        jobs[i] = job_new(sizeof(*jobs[i]), run_identify, NULL);
        job_submit(&jobs[i]->job, (struct target){.backend = backend}, JOB_URGENT);
    }
    for (size_t i = 0; i < settings->backends.count; i++) {
        struct backend *backend = jobs[i]->job.backend;
        if (job_wait(&jobs[i]->job) == 0)
            identities[i] = jobs[i]->identity;
        else
            snprintf(identities[i].path, PATH_MAX, "%s", settings->backends.items[i].path);
        job_drop(&jobs[i]->job);
        backend_close(backend);
    }
    return identities;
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
    struct identity *identities = identify(&config->settings);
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

void directories_warn_of_shared_devices(const struct config *config)
{
    const struct backend_settings *backends = config->settings.backends.items;
    struct identity *identities = identify(&config->settings);
    size_t count = config->settings.backends.count;

    for (size_t i = 0; i < count; i++) {
        size_t sharers = 0, second = 0;
        for (size_t j = count; identities[i].known && j-- > i + 1;)
            if (identities[j].known && identities[j].device == identities[i].device) {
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
