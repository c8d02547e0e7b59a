#include <errno.h>

#include "fs/acl.h"
#include "fs/clearing.h"
#include "fs/extent.h"

int fs_getattr(struct fs *fs, uint64_t number, struct stat *attributes)
{
    struct inode inode;

    fs_lock(fs);
    int error = inode_get(fs, number, &inode);
    if (!error)
        *attributes = inode_describe(&inode).attributes;
    return (int)fs_unlock(fs, error);
}

bool caller_may_keep_setgid(const struct caller *caller, gid_t group)
{
    return caller->uid == 0 || caller->gid == group ||
           (caller->in_group && caller->in_group(caller, group));
}

static uint32_t set_ids_to_drop(struct fs *fs, const struct caller *caller, uint64_t number,
                                enum set_id_loss loss, struct inode *inode)
{
    if (inode_get(fs, number, inode) || !(inode->mode & (S_ISUID | S_ISGID)) ||
        S_ISDIR(inode->mode) ||
        (loss == SET_IDS_LOST_IF_OWNER && caller->uid != 0 && caller->uid != inode->uid))
        return 0;
    uint32_t bits = loss == SET_IDS_KEPT ? 0 : inode->mode & S_IXGRP ? S_ISUID | S_ISGID : S_ISUID;
    return inode->mode & (caller_may_keep_setgid(caller, inode->gid) ? bits : bits | S_ISGID);
}

int fs_drop_set_ids(struct fs *fs, const struct caller *caller, uint64_t number,
                    enum set_id_loss loss)
{
    struct inode inode;

    if (caller->uid == 0 && loss == SET_IDS_KEPT)
        return 0;
    fs_lock(fs);
    if (!set_ids_to_drop(fs, caller, number, loss, &inode))
        return (int)fs_unlock(fs, 0);
    int error = fs_admit_change(fs, number, CHANGE_FREEING, 0);
    uint32_t bits = error ? 0 : set_ids_to_drop(fs, caller, number, loss, &inode);
    if (!bits)
        return (int)fs_unlock(fs, error);
    inode.mode &= ~bits;
    inode_stamp_changed(&inode);
    inode_save(fs, &inode);
    return (int)fs_unlock(fs, 1);
}

static struct timespec or_now(struct timespec time, const struct inode *inode)
{
    return time.tv_nsec == UTIME_NOW ? inode->ctime : time;
}

static int set(struct fs *fs, uint64_t number, unsigned chosen, struct stat *attributes)
{
    struct inode inode;
    bool resizes = chosen & FS_SET_SIZE;
    uint64_t cut = resizes ? extents_count(fs, number, (uint64_t)attributes->st_size, UINT64_MAX,
                                           fs->meta->thresholds.many_extents)
                           : 0;
    enum change_kind kind = cut ? CHANGE_FREEING : CHANGE_IN_PLACE;
    int error = resizes ? clearing_admit_change(fs, number, kind, cut * EXTENT_DELETION_BYTES)
                        : fs_admit_change(fs, number, kind, 0);

    if (!error)
        error = chosen & FS_SET_SIZE ? inode_get_file(fs, number, &inode)
                                     : inode_get(fs, number, &inode);
    if (error)
        return error;
    inode_stamp_changed(&inode);
    if (chosen & FS_SET_SIZE) {
        if ((uint64_t)attributes->st_size > FS_SIZE_LIMIT)
            return attributes->st_size < 0 ? -EINVAL : -EFBIG;
        clearing_begin(fs, &inode, (uint64_t)attributes->st_size, inode.size);
        inode.size = (uint64_t)attributes->st_size;
        inode.mtime = inode.ctime;
    }
    if (chosen & FS_SET_MODE) {
        inode.mode = (inode.mode & S_IFMT) | (attributes->st_mode & 07777);
        acl_follow_mode(fs, &inode);
    }
    if (chosen & FS_SET_UID)
        inode.uid = attributes->st_uid;
    if (chosen & FS_SET_GID)
        inode.gid = attributes->st_gid;
    if (chosen & FS_SET_ATIME)
        inode.atime = or_now(attributes->st_atim, &inode);
    if (chosen & FS_SET_MTIME)
        inode.mtime = or_now(attributes->st_mtim, &inode);
    inode_save(fs, &inode);
    /* The change is made, whether or not there is room to finish now. */
    if (resizes && clearing_is_under_way(fs, number) && clearing_finish(fs, number) == 0)
        error = inode_get(fs, number, &inode);
    *attributes = inode_describe(&inode).attributes;
    return error;
}

int fs_setattr(struct fs *fs, uint64_t inode, unsigned chosen, struct stat *attributes)
{
    fs_lock(fs);
    return (int)fs_unlock(fs, set(fs, inode, chosen, attributes));
}
