#include "fuse/query.h"

#include <errno.h>
#include <string.h>

#include "fuse/handlers.h"

static void answer_location(fuse_req_t request, fuse_ino_t inode, const struct fuse_file_info *info,
                            const void *question)
{
    struct location location;

    memcpy(&location, question, sizeof(location));
    int error = handle_of(info)->readable ? fs_locate(fs_of(request), inode, &location) : -EBADF;
    if (error)
        fuse_reply_err(request, -error);
    else
        fuse_reply_ioctl(request, 0, &location, sizeof(location));
}

static void on_ioctl(fuse_req_t request, fuse_ino_t inode, unsigned command, void *argument,
                     struct fuse_file_info *info, unsigned flags, const void *in, size_t in_size,
                     size_t out_size)
{
    if (command == QUERY_POOL_ID)
        fuse_reply_ioctl(request, 0,
                         flags & FUSE_IOCTL_DIR
                             ? &((struct mount *)fuse_req_userdata(request))->name
                             : &fs_of(request)->meta->settings.pool,
                         sizeof(struct id));
    else if (command == QUERY_LOCATION && !(flags & FUSE_IOCTL_DIR) &&
             in_size == sizeof(struct location))
        answer_location(request, inode, info, in);
    else
        fuse_reply_err(request, ENOTTY);
}

void add_query_handlers(struct fuse_lowlevel_ops *handlers)
{
    handlers->ioctl = on_ioctl;
}
