/* Looking up, making and removing names. */
#include <errno.h>
#include <string.h>

#include "fs/acl.h"
#include "fs/entry.h"
#include "fs/saved.h"

static int hand_out(struct fs *fs, const struct inode *inode, struct name_hint hint,
                    struct fs_entry *entry)
{
    *entry = inode_describe(inode);
    holds_add(&fs->holds, inode->number, hint);
    return 0;
}

static int lookup(struct fs *fs, uint64_t directory, const char *text, struct fs_entry *entry)
{
    bool self = strcmp(text, ".") == 0;
    struct name_hint hint = {0};
    struct name name;
    int error;

    /* An NFS server asks for these by handle, of any kind of inode, held or not. */
    if (self || strcmp(text, "..") == 0) {
        error = self ? inode_get(fs, directory, &name.inode)
                     : directory_get(fs, directory, &name.inode);
        if (!error && !self)
            error = inode_get(fs, name.inode.parent, &name.inode);
        if (!error && !name.inode.links && !holds_find(&fs->holds, name.inode.number))
            error = -ESTALE;
    } else {
        error = name_find(fs, directory, text, &name.entry, &name.inode);
        if (!error)
            hint = (struct name_hint){directory, name.entry.cookie};
    }
    return error ? error : hand_out(fs, &name.inode, hint, entry);
}

int fs_lookup(struct fs *fs, uint64_t directory, const char *name, struct fs_entry *entry)
{
    fs_lock(fs);
    return (int)fs_unlock(fs, lookup(fs, directory, name, entry));
}

bool fs_name_is_volatile(struct fs *fs, uint64_t directory, const char *name)
{
    if (directory != ROOT_INODE)
        return directory == SNAPSHOTS_INODE;
    fs_lock(fs);
    return fs_unlock(fs, strcmp(name, snapshots_directory_name(fs)) == 0) != 0;
}

static int prepare_new_name(struct fs *fs, uint64_t directory, const char *text,
                            uint64_t more_bytes, struct name *name)
{
    int error = fs_admit_change(fs, directory, CHANGE_GROWING, more_bytes);

    if (!error)
        error = name_resolve(fs, directory, text, name);
    return !error && name->exists ? -EEXIST : error;
}

static int add_name(struct fs *fs, struct name *name, const struct inode *inode,
                    struct fs_entry *entry)
{
    struct name_hint hint = {name->directory.number, name->directory.next_cookie};

    entry_add(fs, &name->directory, name->text, inode);
    name->directory.links += S_ISDIR(inode->mode);
    name->directory.mtime = name->directory.ctime = inode->ctime;
    inode_save(fs, &name->directory);
    inode_save(fs, inode);
    return hand_out(fs, inode, hint, entry);
}

static int check_new(const struct fs_new *what)
{
    if (S_ISLNK(what->mode))
        return !what->target || !*what->target          ? -ENOENT
               : strlen(what->target) > FS_TARGET_LIMIT ? -ENAMETOOLONG
                                                        : 0;
    return inode_type_is_known(what->mode) ? 0 : -EINVAL;
}

static int make(struct fs *fs, const struct caller *caller, uint64_t directory, const char *text,
                const struct fs_new *what, struct fs_entry *entry)
{
    struct name name;
    int error = check_new(what);

    if (!error)
        error = prepare_new_name(
            fs, directory, text,
            S_ISLNK(what->mode) ? strlen(what->target) : acl_inherited_bytes(fs, directory), &name);
    if (error)
        return error;
    if (S_ISDIR(what->mode) && name.directory.links == UINT32_MAX)
        return -EMLINK;
    if (meta_counter(fs->meta, COUNTER_NEXT_INODE) >= INODE_LIMIT)
        return -ENOSPC;

    struct inode inode = inode_new(fs, what->mode & (S_IFMT | 07777));
    bool inherits_group = name.directory.mode & S_ISGID;
    inode.uid = caller->uid;
    inode.gid = inherits_group ? name.directory.gid : caller->gid;
    inode.parent = directory;
    inode.device = S_ISCHR(inode.mode) || S_ISBLK(inode.mode) ? what->device : 0;
    if (S_ISDIR(inode.mode) && inherits_group)
        inode.mode |= S_ISGID;
    if (S_ISLNK(inode.mode)) {
        inode.mode = S_IFLNK | 0777;
        inode.size = strlen(what->target);
        record_put(fs, key_numbered(KEY_TARGET, inode.number), span_of_text(what->target));
    } else if (!acl_inherit(fs, directory, &inode)) {
        inode.mode &= ~(caller->umask & 0777);
    }
    return add_name(fs, &name, &inode, entry);
}

int fs_make(struct fs *fs, const struct caller *caller, uint64_t directory, const char *name,
            const struct fs_new *what, struct fs_entry *entry)
{
    fs_lock(fs);
    return (int)fs_unlock(fs, make(fs, caller, directory, name, what, entry));
}

static int add_link(struct fs *fs, uint64_t number, uint64_t directory, const char *text,
                    struct fs_entry *entry)
{
    struct name name;
    struct inode inode;
    int error = prepare_new_name(fs, directory, text, 0, &name);

    if (!error && snapshot_of(number))
        error = -EXDEV;

    if (!error)
        error = inode_get(fs, number, &inode);
    if (error)
        return error;
    if (S_ISDIR(inode.mode))
        return -EPERM;
    if (inode.links == 0 || inode.links >= FS_LINK_LIMIT)
        return inode.links ? -EMLINK : -ENOENT;
    inode.links++;
    inode_stamp_changed(&inode);
    return add_name(fs, &name, &inode, entry);
}

int fs_link(struct fs *fs, uint64_t inode, uint64_t directory, const char *name,
            struct fs_entry *entry)
{
    fs_lock(fs);
    return (int)fs_unlock(fs, add_link(fs, inode, directory, name, entry));
}

/* Deleting a file that no snapshot has frees room, even if one has its directory. */
static uint64_t inode_at_stake(struct fs *fs, uint64_t directory, const char *text)
{
    struct entry entry;

    return snapshots_may_hold(fs, directory) && !entry_check_name(text) &&
                   entry_get(fs, directory, text, &entry)
               ? entry.inode
               : directory;
}

static int remove_name(struct fs *fs, uint64_t directory, const char *text, bool as_directory)
{
    struct name name;
    int error = fs_admit_change(fs, inode_at_stake(fs, directory, text), CHANGE_FREEING, 0);

    if (!error)
        error = name_resolve(fs, directory, text, &name);
    if (!error)
        error = name_is_read_only(&name) ? -EROFS
                : name.exists            ? name_check_removable(fs, &name, as_directory)
                                         : -ENOENT;
    if (error)
        return error;
    entry_delete(fs, directory, text, &name.entry);
    name.directory.links -= as_directory;
    inode_stamp_modified(&name.directory);
    inode_save(fs, &name.directory);
    inode_drop_link(fs, &name.inode);
    return 0;
}

int fs_unlink(struct fs *fs, uint64_t directory, const char *name)
{
    fs_lock(fs);
    return (int)fs_unlock(fs, remove_name(fs, directory, name, false));
}

int fs_rmdir(struct fs *fs, uint64_t directory, const char *name)
{
    fs_lock(fs);
    return (int)fs_unlock(fs, remove_name(fs, directory, name, true));
}

static int read_link(struct fs *fs, uint64_t number, char target[FS_TARGET_LIMIT + 1])
{
    struct inode inode;
    struct span text;
    int error = inode_get(fs, number, &inode);

    if (error || !S_ISLNK(inode.mode))
        return error ? error : -EINVAL;
    if (!record_get(fs, key_numbered(KEY_TARGET, number), &text) || text.size > FS_TARGET_LIMIT)
        return -EIO;
    memcpy(target, text.data, text.size);
    target[text.size] = '\0';
    inode_note_access(fs, &inode);
    return 0;
}

int fs_readlink(struct fs *fs, uint64_t inode, char target[FS_TARGET_LIMIT + 1])
{
    fs_lock(fs);
    return (int)fs_unlock(fs, read_link(fs, inode, target));
}
