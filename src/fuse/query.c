#include "fuse/query.h"

#include <errno.h>

#include "fuse/handlers.h"

static void on_ioctl(fuse_req_t request, fuse_ino_t inode, unsigned command, void *argument,
                     struct fuse_file_info *info, unsigned flags, const void *in, size_t in_size,
                     size_t out_size)
{
    if (command == QUERY_POOL_ID)
        fuse_reply_ioctl(request, 0, &fs_of(request)->meta->settings.pool, sizeof(struct id));
    else
        fuse_reply_err(request, ENOTTY);
}

void add_query_handlers(struct fuse_lowlevel_ops *handlers)
{
    handlers->ioctl = on_ioctl;
}
