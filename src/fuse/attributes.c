/* Handlers for attributes, plain and extended, of inodes and of the filesystem. */
#include "fuse/handlers.h"

static void reply_attributes(fuse_req_t request, int error, const struct stat *attributes)
{
    if (error) {
        fuse_reply_err(request, -error);
        return;
    }
    struct fuse_entry_param shown =
        entry_for_kernel(request, &(struct fs_entry){.attributes = *attributes});
    fuse_reply_attr(request, &shown.attr, shown.attr_timeout);
}

static void on_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info)
{
    struct stat attributes;

    reply_attributes(request, fs_getattr(fs_of(request), inode, &attributes), &attributes);
}

static void on_setattr(fuse_req_t request, fuse_ino_t inode, struct stat *attributes, int asked,
                       struct fuse_file_info *info)
{
    static const struct {
        int theirs;
        unsigned ours;
    } fields[] = {
        {FUSE_SET_ATTR_MODE, FS_SET_MODE},
        {FUSE_SET_ATTR_UID, FS_SET_UID},
        {FUSE_SET_ATTR_GID, FS_SET_GID},
        {FUSE_SET_ATTR_SIZE, FS_SET_SIZE},
        {FUSE_SET_ATTR_ATIME | FUSE_SET_ATTR_ATIME_NOW, FS_SET_ATIME},
        {FUSE_SET_ATTR_MTIME | FUSE_SET_ATTR_MTIME_NOW, FS_SET_MTIME},
    };
    unsigned chosen = 0;

    for (size_t i = 0; i < COUNT_OF(fields); i++)
        chosen |= asked & fields[i].theirs ? fields[i].ours : 0;
    if (asked & FUSE_SET_ATTR_ATIME_NOW)
        attributes->st_atim.tv_nsec = UTIME_NOW;
    if (asked & FUSE_SET_ATTR_MTIME_NOW)
        attributes->st_mtim.tv_nsec = UTIME_NOW;
    int error = chosen & (FS_SET_SIZE | FS_SET_UID | FS_SET_GID) || set_ids_may_be_lost()
                    ? drop_set_ids(request, inode)
                    : 0;
    /* An older kernel sends its own mode with those, without set-user-id, from before that. */
    if (!error && chosen & FS_SET_MODE && chosen & (FS_SET_SIZE | FS_SET_UID | FS_SET_GID)) {
        struct stat now;
        error = fs_getattr(fs_of(request), inode, &now);
        attributes->st_mode &= error ? 0 : now.st_mode | ~(mode_t)S_ISGID;
    }
    if (!error)
        error = fs_setattr(fs_of(request), inode, chosen, attributes);
    reply_attributes(request, (int)settle_file(request, info, error), attributes);
}

/* Frees the bytes. */
static void reply_sized(fuse_req_t request, ssize_t result, char *bytes, size_t room)
{
    if (result < 0)
        fuse_reply_err(request, (int)-result);
    else if (room == 0)
        fuse_reply_xattr(request, (size_t)result);
    else
        fuse_reply_buf(request, bytes, (size_t)result);
    free(bytes);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t inode, const char *name, size_t room)
{
    char *value = xrealloc(NULL, room, 1);

    reply_sized(request, fs_getxattr(fs_of(request), inode, name, value, room), value, room);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t inode, size_t room)
{
    struct caller caller = caller_of(request);
    char *names = xrealloc(NULL, room, 1);

    reply_sized(request, fs_listxattr(fs_of(request), &caller, inode, names, room), names, room);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t inode, const char *name, const char *value,
                        size_t size, int flags)
{
    struct caller caller = caller_of(request);

    int error = fs_setxattr(fs_of(request), &caller, inode, name, span_of(value, size), flags);

    fuse_reply_err(request, (int)-settle_file(request, NULL, error));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t inode, const char *name)
{
    fuse_reply_err(request,
                   (int)-settle_file(request, NULL, fs_removexattr(fs_of(request), inode, name)));
}

static void on_statfs(fuse_req_t request, fuse_ino_t inode)
{
    struct statvfs space;

    fs_statfs(fs_of(request), &space);
    fuse_reply_statfs(request, &space);
}

void add_attribute_handlers(struct fuse_lowlevel_ops *handlers)
{
    handlers->getattr = on_getattr;
    handlers->setattr = on_setattr;
    handlers->getxattr = on_getxattr;
    handlers->listxattr = on_listxattr;
    handlers->setxattr = on_setxattr;
    handlers->removexattr = on_removexattr;
    handlers->statfs = on_statfs;
}
