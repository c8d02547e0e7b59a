/*
 * Clearing set-user-id and set-group-id bits when a file's bytes or owner change. The kernel knows
 * whether the caller may keep them, and says so in flags that libfuse does not pass on. It still
 * removes file capabilities itself.
 */
#include <linux/fuse.h>

#include "fuse/handlers.h"

/* For the request that this thread is serving. */
static _Thread_local enum set_id_loss loss;

static enum set_id_loss loss_by_setattr(uint32_t valid)
{
    if (valid & (FATTR_KILL_SUIDGID | FATTR_UID | FATTR_GID))
        return SET_IDS_LOST;
    /* chown(-1, -1), which the kernel lets anyone send. It also comes before a write that clears
     * them. */
    return valid & ~(uint32_t)(FATTR_FH | FATTR_LOCKOWNER) ? SET_IDS_KEPT : SET_IDS_LOST_IF_OWNER;
}

void set_ids_note_request(const struct mount *mount, const struct fuse_buf *request)
{
    const struct fuse_in_header *header = request->mem;
    const void *body = header + 1;

    loss = SET_IDS_KEPT;
    if (!mount->clears_set_ids)
        return;
    if (header->opcode == FUSE_SETATTR)
        loss = loss_by_setattr(((const struct fuse_setattr_in *)body)->valid);
    else if (header->opcode == FUSE_WRITE
                 ? ((const struct fuse_write_in *)body)->write_flags & FUSE_WRITE_KILL_SUIDGID
                 : header->uid != 0)
        loss = SET_IDS_LOST; /* fallocate and copy_file_range have no flag. */
}

int drop_set_ids(fuse_req_t request, fuse_ino_t inode)
{
    struct mount *mount = fuse_req_userdata(request);
    struct caller caller = caller_of(request);
    int result = fs_drop_set_ids(mount->fs, &caller, inode, loss);

    /* Attributes only, which takes no lock that the request holds. */
    return result > 0 ? fuse_lowlevel_notify_inval_inode(mount->session, inode, -1, 0) : result;
}

bool set_ids_may_be_lost(void)
{
    return loss != SET_IDS_KEPT;
}
