#include "fuse/remount.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>

#include "base/rights.h"
#include "base/thread.h"
#include "fs/reload.h"
#include "fuse/handlers.h"

dev_t remount_device_at(const char *mountpoint)
{
    struct statx status;

    if (statx(AT_FDCWD, mountpoint, AT_STATX_DONT_SYNC, 0, &status))
        return 0;
    return makedev(status.stx_dev_major, status.stx_dev_minor);
}

int remount_kernel(const char *mountpoint, unsigned long set, unsigned long cleared)
{
    /* statvfs(3) has the same bits for these. The kernel keeps those for access times by itself. */
    const unsigned long kept = MS_RDONLY | MS_NOSUID | MS_NODEV | MS_NOEXEC | MS_SYNCHRONOUS;
    struct statvfs now;

    if (statvfs(mountpoint, &now))
        return -errno;
    unsigned long flags = ((now.f_flag & kept) | set) & ~cleared;
    return mount(NULL, mountpoint, NULL, MS_REMOUNT | flags, NULL) ? -errno : 0;
}

int mount_make_writable(struct mount *mount, const char *mountpoint)
{
    rights_borrow();
    /* It may have been moved, or something else mounted over it. */
    int error = remount_device_at(mountpoint) == mount->kernel_device
                    ? remount_kernel(mountpoint, 0, MS_RDONLY)
                    : -ENODEV;
    rights_return();
    return error;
}

void mount_adjust(struct mount *mount, const struct mount_options *options)
{
    if ((options->flags_set | options->flags_cleared) & MS_SYNCHRONOUS)
        mount->sync = options->flags_set & MS_SYNCHRONOUS;
    gate_enter(&mount->gate);
    fs_lock(mount->fs);
    if (options->names_atime)
        mount->fs->atime_rule = options->atime_rule;
    fs_unlock(mount->fs, 0);
    gate_leave(&mount->gate);
}

static void tell_kernel(struct mount *mount, const struct stale *stale)
{
    int error = stale->name ? fuse_lowlevel_notify_inval_entry(mount->session, stale->inode,
                                                               stale->name, strlen(stale->name))
                            : fuse_lowlevel_notify_inval_inode(mount->session, stale->inode, 0, 0);

    if (error && error != -ENOENT && error != -ENODEV)
        log_error("the kernel may go on showing older files: %s", strerror(-error));
}

/* With the gate open, since the kernel first waits for its requests on those inodes. */
static void tell_kernel_all(struct mount *mount, stale_list *stale)
{
    mutex_lock(&mount->notifying);
    FOR_EACH_ITEM(item, *stale)
        if (mount_is_live(mount))
            tell_kernel(mount, item);
    mutex_unlock(&mount->notifying);
}

void mount_forget_name(struct mount *mount, const char *name)
{
    stale_list stale = {0};

    ARRAY_PUSH(stale, (struct stale){ROOT_INODE, xstrdup(name)});
    tell_kernel_all(mount, &stale);
    stale_list_free(&stale);
}

int mount_replace_fs(struct mount *mount, struct fs *fresh)
{
    stale_list stale = {0};

    gate_shut(&mount->gate);
    int error = fs_reload(fresh, mount->fs, &stale);
    if (!error)
        mount->fs = fresh;
    gate_leave(&mount->gate);
    if (!error)
        tell_kernel_all(mount, &stale);
    stale_list_free(&stale);
    return error;
}
