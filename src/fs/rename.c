#include <errno.h>
#include <stdio.h>

#include "fs/entry.h"

static bool is_ancestor(struct fs *fs, const struct inode *ancestor, struct inode directory)
{
    /* The bound is for records that form a loop, which fsck would mend. */
    for (uint64_t steps = 0; S_ISDIR(ancestor->mode) && steps <= fs->inodes; steps++) {
        if (directory.number == ancestor->number)
            return true;
        if (directory.number == ROOT_INODE || inode_get(fs, directory.parent, &directory))
            break;
    }
    return false;
}

static int check(struct fs *fs, const struct name *from, const struct name *to, unsigned flags)
{
    if (name_is_read_only(from) || name_is_read_only(to))
        return -EROFS;
    if (!from->exists || (flags == RENAME_EXCHANGE && !to->exists))
        return -ENOENT;
    if (flags & RENAME_NOREPLACE && to->exists)
        return -EEXIST;
    if (is_ancestor(fs, &from->inode, to->directory))
        return -EINVAL;
    if (!to->exists || to->inode.number == from->inode.number)
        return 0;
    if (is_ancestor(fs, &to->inode, from->directory))
        return flags == RENAME_EXCHANGE ? -EINVAL : -ENOTEMPTY;
    return flags == RENAME_EXCHANGE ? 0 : name_check_removable(fs, to, S_ISDIR(from->inode.mode));
}

static void move(struct fs *fs, struct inode *inode, struct inode *out_of, struct inode *into,
                 const char *name, uint64_t cookie)
{
    entry_put(fs, into->number, name, &(struct entry){inode->number, cookie, inode->mode & S_IFMT});
    out_of->links -= S_ISDIR(inode->mode);
    into->links += S_ISDIR(inode->mode);
    inode->parent = into->number;
    inode_stamp_changed(inode);
    inode_save(fs, inode);
    inode_set_name_hint(fs, inode->number, (struct name_hint){into->number, cookie});
}

/* The device 0:0, by which overlayfs marks a name as deleted. */
static void leave_whiteout(struct fs *fs, const struct caller *caller, struct name *name)
{
    struct inode whiteout = inode_new(fs, S_IFCHR);

    whiteout.uid = caller->uid;
    whiteout.gid = name->directory.mode & S_ISGID ? name->directory.gid : caller->gid;
    entry_add(fs, &name->directory, name->text, &whiteout);
    inode_save(fs, &whiteout);
}

static void apply(struct fs *fs, const struct caller *caller, struct name *from, struct name *to,
                  unsigned flags)
{
    bool exchange = flags == RENAME_EXCHANGE;
    struct inode *source = &from->directory;
    struct inode *destination = to->directory.number == source->number ? source : &to->directory;
    /* Keeping its place, a name renamed during a listing does not come round again. */
    uint64_t cookie = to->exists              ? to->entry.cookie
                      : destination == source ? from->entry.cookie
                                              : destination->next_cookie++;

    if (exchange)
        move(fs, &to->inode, destination, source, from->text, from->entry.cookie);
    else
        entry_delete(fs, source->number, from->text, &from->entry);
    move(fs, &from->inode, source, destination, to->text, cookie);
    if (flags & RENAME_WHITEOUT)
        leave_whiteout(fs, caller, from);
    bool replaces = to->exists && !exchange;
    destination->links -= replaces && S_ISDIR(to->inode.mode);
    inode_stamp_modified(source);
    inode_stamp_modified(destination);
    inode_save(fs, source);
    inode_save(fs, destination);
    if (replaces)
        inode_drop_link(fs, &to->inode);
}

int fs_rename(struct fs *fs, const struct caller *caller, uint64_t from_directory,
              const char *from_name, uint64_t to_directory, const char *to_name, unsigned flags)
{
    struct name from, to;

    if (flags != RENAME_EXCHANGE && flags & ~(unsigned)(RENAME_NOREPLACE | RENAME_WHITEOUT))
        return -EINVAL;
    fs_lock(fs);
    int error = fs_admit_change(fs, MIN(from_directory, to_directory),
                                flags & RENAME_WHITEOUT ? CHANGE_GROWING : CHANGE_IN_PLACE, 0);
    if (!error)
        error = name_resolve(fs, from_directory, from_name, &from);
    if (!error)
        error = name_resolve(fs, to_directory, to_name, &to);
    if (!error)
        error = check(fs, &from, &to, flags);
    if (!error && !(to.exists && to.inode.number == from.inode.number))
        apply(fs, caller, &from, &to, flags);
    return (int)fs_unlock(fs, error);
}
