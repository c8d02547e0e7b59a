#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/rights.h"
#include "base/thread.h"
#include "fuse/handlers.h"
#include "fuse/loop.h"
#include "fuse/notifier.h"
#include "fuse/remount.h"
#include "fuse/signals.h"

/* Twice the usual. More would be wasted on whoever reads only a little: see fs/lookahead.h. */
#define KERNEL_READAHEAD_KIB 256

struct fs *fs_of(fuse_req_t request)
{
    return ((struct mount *)fuse_req_userdata(request))->fs;
}

static bool in_group(const struct caller *caller, gid_t group)
{
    int count = fuse_req_getgroups(caller->context, 0, NULL);
    gid_t *groups = xcalloc((size_t)MAX(count, 0), sizeof(*groups));
    int listed = count > 0 ? fuse_req_getgroups(caller->context, count, groups) : 0;
    bool found = false;

    for (int i = 0; i < MIN(count, listed); i++)
        found |= groups[i] == group;
    free(groups);
    return found;
}

struct caller caller_of(fuse_req_t request)
{
    const struct fuse_ctx *context = fuse_req_ctx(request);

    return (struct caller){context->uid, context->gid, context->umask, in_group, request};
}

static void on_init(void *mount, struct fuse_conn_info *connection)
{
    const unsigned wanted =
        FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK | FUSE_CAP_EXPORT_SUPPORT | FUSE_CAP_CACHE_SYMLINKS;
    /*
     * Without the first two the kernel decides when set-id bits go, and truncates by setattr. The
     * third would drop a file's cache at each of its own writes. The write-back cache stays off:
     * with it, ENOSPC would come at close and not from write(2).
     *
     * After a direct write that it sent asynchronously, the kernel neither asks for the fsync that
     * O_SYNC is owed, nor drops the pages that a reader cached meanwhile. Dropping them from here
     * could deadlock, with those readers queued behind the writes.
     */
    const unsigned unwanted = FUSE_CAP_HANDLE_KILLPRIV | FUSE_CAP_ATOMIC_O_TRUNC |
                              FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_ASYNC_DIO;

    connection->want = (connection->want | (wanted & connection->capable)) & ~unwanted;
    /* A follower writes nothing, so there the third only drops pages that are out of date. */
    if (((struct mount *)mount)->following.catch_up)
        connection->want |= FUSE_CAP_AUTO_INVAL_DATA & connection->capable;
    connection->time_gran = 1;
    /* Read-ahead and write-back must leave threads for the programs that are waiting. */
    connection->max_background = LOOP_MOST_THREADS / 2;
    connection->congestion_threshold = LOOP_MOST_THREADS / 2;
}

__attribute__((format(printf, 2, 0))) static void on_log(enum fuse_log_level level,
                                                         const char *format, va_list arguments)
{
    char line[1024];

    vsnprintf(line, sizeof(line), format, arguments);
    line[strcspn(line, "\n")] = '\0';
    log_error("%s", line);
}

static int open_session(struct mount *mount, const char *source,
                        const struct mount_options *options)
{
    struct fuse_lowlevel_ops handlers = {.init = on_init};
    struct fuse_args arguments = FUSE_ARGS_INIT(0, NULL);
    char *name = xasprintf("fsname=%s", source);
    char *list = xasprintf(
        "subtype=galloper,default_permissions%s%s%s%s%.*s", options->read_only ? ",ro" : "",
        options->shared ? ",allow_other" : "", options->trusted ? ",suid,dev" : "",
        options->atime_rule == ATIME_NEVER ? ",noatime" : "", (int)options->for_libfuse.size,
        options->for_libfuse.size ? (const char *)options->for_libfuse.data : "");

    add_name_handlers(&handlers);
    add_file_handlers(&handlers);
    add_attribute_handlers(&handlers);
    add_query_handlers(&handlers);
    if (!fuse_opt_add_opt_escaped(&list, name) && !fuse_opt_add_arg(&arguments, "galloper") &&
        !fuse_opt_add_arg(&arguments, "-o") && !fuse_opt_add_arg(&arguments, list))
        mount->session = fuse_session_new(&arguments, &handlers, sizeof(handlers), mount);
    fuse_opt_free_args(&arguments);
    free(list);
    free(name);
    return mount->session ? 0 : -EINVAL;
}

/* Only root may, and only after the first answer. Without it reads come 128 KiB at a time. */
static void widen_readahead(dev_t device)
{
    char *path = xasprintf("/sys/class/bdi/%u:%u/read_ahead_kb", major(device), minor(device));
    int setting = open(path, O_WRONLY | O_CLOEXEC);

    if (setting >= 0 && ((dprintf(setting, "%d\n", KERNEL_READAHEAD_KIB) < 0) | close(setting)))
        log_note("cannot set %s: %s", path, strerror(errno));
    free(path);
}

int mount_begin(struct fs *fs, const char *source, const char *mountpoint,
                const struct mount_options *options, struct mount **begun, struct why *why)
{
    struct mount *mount = xcalloc(1, sizeof(*mount));

    mount->fs = fs;
    mount->name = options->name;
    mount->following = options->following;
    mount->cache_seconds = options->follow ? FOLLOWERS_CACHE_SECONDS : CACHE_SECONDS;
    mount->dirsync = options->flags_set & MS_DIRSYNC;
    gate_init(&mount->gate);
    mutex_init(&mount->lock);
    mutex_init(&mount->notifying);
    mount->mountpoint = xstrdup(mountpoint);
    mount_adjust(mount, options);
    fuse_set_log_func(on_log);
    rights_borrow();
    int error = signals_catch();
    if (!error)
        error = open_session(mount, source, options);
    if (!error && fuse_session_mount(mount->session, mountpoint))
        error = -EIO;
    if (!error) {
        error = handshake(mount);
        if (error)
            fuse_session_unmount(mount->session);
    }
    if (!error) {
        mount->kernel_device = remount_device_at(mountpoint);
        widen_readahead(mount->kernel_device);
    }
    rights_return();
    if (error) {
        mount_free(mount);
        return FAIL(why, error,
                    "FUSE cannot mount on %s; check that you may write to it and to /dev/fuse, "
                    "that fuse3 is installed, and that /etc/fuse.conf allows any allow_other",
                    mountpoint);
    }
    mount->device = fuse_session_fd(mount->session);
    mount->notifier = options->follow ? notifier_start(mount) : NULL;
    *begun = mount;
    return 0;
}

int mount_serve(struct mount *mount)
{
    int error = loop_run(mount);

    mount_end(mount);
    return error;
}

void mount_end(struct mount *mount)
{
    mutex_lock(&mount->lock);
    mount->device = -1;
    mutex_unlock(&mount->lock);
    notifier_stop(mount->notifier);
    rights_borrow();
    fuse_session_unmount(mount->session);
    rights_return();
}

bool mount_is_live(struct mount *mount)
{
    mutex_lock(&mount->lock);
    struct pollfd device = {.fd = mount->device};
    bool live = device.fd >= 0 && poll(&device, 1, 0) <= 0 && !fuse_session_exited(mount->session);
    mutex_unlock(&mount->lock);
    return live;
}

void mount_free(struct mount *mount)
{
    for (struct handle *handle = LIST_FIRST(&mount->handles), *next; handle; handle = next) {
        next = LIST_NEXT(handle, link);
        free(handle);
    }
    notifier_free(mount->notifier);
    signals_release();
    if (mount->session)
        fuse_session_destroy(mount->session);
    gate_destroy(&mount->gate);
    mutex_destroy(&mount->lock);
    mutex_destroy(&mount->notifying);
    free(mount->mountpoint);
    free(mount);
}
