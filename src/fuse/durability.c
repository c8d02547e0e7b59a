/* Ways of asking for durability that the kernel leaves to us. */
#include "fuse/handlers.h"

static int64_t settle(struct mount *mount, bool asked, int64_t result)
{
    int error = result >= 0 && (asked || mount->sync) ? fs_sync(mount->fs) : 0;

    return error ? error : result;
}

int64_t settle_names(fuse_req_t request, int64_t result)
{
    struct mount *mount = fuse_req_userdata(request);

    return settle(mount, mount->dirsync, result);
}

int64_t settle_file(fuse_req_t request, const struct fuse_file_info *info, int64_t result)
{
    /* A directory has no handle. */
    return settle(fuse_req_userdata(request), info && info->fh && handle_of(info)->synchronous,
                  result);
}
