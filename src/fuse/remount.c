#include "fuse/remount.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>

#include "base/rights.h"
#include "base/thread.h"
#include "fs/reload.h"
#include "fuse/handlers.h"
#include "fuse/mount_table.h"
#include "fuse/notifier.h"

dev_t remount_device_at(const char *mountpoint)
{
    struct statx status;

    if (statx(AT_FDCWD, mountpoint, AT_STATX_DONT_SYNC, 0, &status))
        return 0;
    return makedev(status.stx_dev_major, status.stx_dev_minor);
}

int remount_kernel(const char *mountpoint, unsigned long set, unsigned long cleared)
{
    /* Not by statvfs: a daemon that is killed while it asks itself that would never end. */
    struct mount_entry now = mount_table_find(mountpoint, true);
    bool is_mounted = now.type;

    free(now.source);
    free(now.type);
    if (!is_mounted)
        return -EINVAL;
    /* The kernel keeps the flags for access times by itself. */
    unsigned long flags = (now.flags | set) & ~cleared;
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

void mount_forget(struct mount *mount, stale_list stale)
{
    if (mount->notifier) {
        notifier_add(mount->notifier, stale);
        return;
    }
    tell_kernel(mount, &stale);
    stale_list_free(&stale);
}

void mount_forget_name(struct mount *mount, const char *name)
{
    stale_list stale = {0};

    ARRAY_PUSH(stale, (struct stale){ROOT_INODE, xstrdup(name)});
    mount_forget(mount, stale);
}

int mount_replace_fs(struct mount *mount, struct fs *fresh)
{
    stale_list stale = {0};

    gate_shut(&mount->gate);
    int error = fs_reload(fresh, mount->fs, &stale);
    if (!error)
        mount->fs = fresh;
    gate_leave(&mount->gate);
    if (error)
        stale_list_free(&stale);
    else
        mount_forget(mount, stale);
    return error;
}
