#include "cli/remount.h"

#include <errno.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "cli/client.h"
#include "fuse/mount_table.h"
#include "fuse/remount.h"

static void put_if_named(json_t *request, const char *key, const struct mount_options *options,
                         unsigned long flag)
{
    if ((options->flags_set | options->flags_cleared) & flag)
        json_put(request, key, json_boolean(options->flags_set & flag));
}

static int tell_daemon(const char *mountpoint, const struct mount_options *options, struct why *why)
{
    json_t *request = json_pack("{sssbsb}", "request", "remount", "degraded", options->degraded,
                                "takeover", options->takeover);

    put_if_named(request, "read_only", options, MS_RDONLY);
    json_put(request, "follow", json_boolean(options->follow));
    put_if_named(request, "sync", options, MS_SYNCHRONOUS);
    if (options->names_atime)
        json_put_count(request, "atime", options->atime_rule);
    if (options->names_sharing)
        json_put(request, "shared", json_boolean(options->shared));
    json_t *reply = client_ask(mountpoint, request, (struct permissions){0}, why);
    int error = reply ? 0 : -EIO;
    json_decref(reply);
    return error;
}

static int tell_kernel(const char *mountpoint, unsigned long set, unsigned long cleared,
                       struct why *why)
{
    int error = remount_kernel(mountpoint, set, cleared);

    if (error == -EBUSY)
        return FAIL(
            why, error,
            "files in %s are open for writing, or open and deleted; close them, then try again",
            mountpoint);
    return error ? FAIL(why, error, "cannot remount %s: %s", mountpoint, strerror(-error)) : 0;
}

/* The kernel stops programs before the daemon stops writing, and lets them in only after it starts.
 */
static int change(const char *mountpoint, const struct mount_options *options, struct why *why)
{
    struct statvfs before;
    struct why unused;

    if (statvfs(mountpoint, &before))
        return FAIL(why, -errno, "cannot use %s: %s", mountpoint, strerror(errno));
    bool closes = options->flags_set & MS_RDONLY && !(before.f_flag & ST_RDONLY);
    int error = closes ? tell_kernel(mountpoint, MS_RDONLY, 0, why) : 0;
    if (error)
        return error;
    error = tell_daemon(mountpoint, options, why);
    if (error && closes)
        (void)tell_kernel(mountpoint, 0, MS_RDONLY, &unused);
    return error ? error
                 : tell_kernel(mountpoint, options->flags_set & ~(unsigned long)MS_DIRSYNC,
                               options->flags_cleared, why);
}

int remount_pool(const char *where, const struct mount_options *options, struct why *why)
{
    char *mountpoint = mountpoint_resolve(where),
         *source = mountpoint ? mounted_source(mountpoint) : NULL;
    int error = 0;

    if (!source)
        error = FAIL(why, -EINVAL, "no pool is mounted on %s; leave out 'remount'", where);
    else if (geteuid() != 0)
        error = FAIL(why, -EPERM, "only root can remount; unmount the pool, and mount it again");
    else
        error = change(mountpoint, options, why);
    free(source);
    free(mountpoint);
    return error;
}
