#include <errno.h>
#include <string.h>
#include <sys/xattr.h>

#include "fs/acl.h"
#include "fs/saved.h"

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static bool is_acl(const char *name)
{
    return strcmp(name, ACL_ACCESS_NAME) == 0 || strcmp(name, ACL_DEFAULT_NAME) == 0;
}

static int check_name(const char *name)
{
    static const char *const spaces[] = {"user.", "security.", "trusted."};

    if (!*name || strlen(name) > FS_NAME_LIMIT)
        return -ERANGE;
    for (size_t i = 0; i < COUNT_OF(spaces); i++)
        if (starts_with(name, spaces[i]))
            return name[strlen(spaces[i])] ? 0 : -EINVAL;
    return is_acl(name) ? 0 : -EOPNOTSUPP;
}

static ssize_t copy_out(struct span bytes, void *out, size_t room)
{
    if (room && bytes.size > room)
        return -ERANGE;
    if (room && bytes.size)
        memcpy(out, bytes.data, bytes.size);
    return (ssize_t)bytes.size;
}

/* Like set-id bits, capabilities do not act in a snapshot. */
static bool is_hidden(const struct fs *fs, uint64_t inode, const char *name)
{
    return snapshot_of(inode) && !fs->snapshots.ignores_hiding &&
           strcmp(name, "security.capability") == 0;
}

ssize_t fs_getxattr(struct fs *fs, uint64_t inode, const char *name, void *value, size_t size)
{
    int error = check_name(name);
    struct span found;

    if (error)
        return error;
    fs_lock(fs);
    /* "No such attribute" would tell the kernel that there is no ACL. */
    if (snapshot_of(inode) && inode_get(fs, inode, &(struct inode){0}))
        return fs_unlock(fs, -ESTALE);
    bool exists =
        !is_hidden(fs, inode, name) && record_get(fs, key_named(KEY_XATTR, inode, name), &found);
    return fs_unlock(fs, exists ? copy_out(found, value, size) : -ENODATA);
}

ssize_t fs_listxattr(struct fs *fs, const struct caller *caller, uint64_t inode, char *names,
                     size_t size)
{
    struct buffer list = {0};
    char name[FS_NAME_LIMIT + 1] = "";

    fs_lock(fs);
    while (saved_next_xattr(fs, inode, name))
        if ((caller->uid == 0 || !starts_with(name, "trusted.")) && !is_hidden(fs, inode, name))
            put_bytes(&list, name, strlen(name) + 1);
    ssize_t result = fs_unlock(fs, copy_out(buffer_span(&list), names, size));
    buffer_free(&list);
    return result;
}

static bool within_limits(struct fs *fs, uint64_t inode, const struct key *key, size_t value_size)
{
    struct scan scan = scan_under(key_numbered(KEY_XATTR, inode));
    size_t names = key->size - 8, values = value_size; /* A name and its NUL. */

    while (scan_next(fs->meta->index, &scan))
        if (!span_equal(key_span(&scan.key), key_span(key))) {
            names += scan.key.size - 8;
            values += scan.value.size;
        }
    return names <= FS_XATTR_NAMES_LIMIT && names + values <= FS_XATTR_TOTAL_LIMIT;
}

/* Returns 1 if the ACL must be stored, 0 if the mode says it all, or an error. */
static int apply_acl(const struct caller *caller, struct inode *inode, const char *name,
                     struct span acl)
{
    if (!acl_is_well_formed(acl))
        return -EINVAL;
    if (strcmp(name, ACL_DEFAULT_NAME) == 0)
        return S_ISDIR(inode->mode) ? 1 : -EACCES;
    if ((inode->mode & S_ISGID) && !caller_may_keep_setgid(caller, inode->gid))
        inode->mode &= ~(uint32_t)S_ISGID;
    return acl_to_mode(acl, &inode->mode);
}

static size_t bytes_to_save(struct fs *fs, struct key key)
{
    struct span old;

    return snapshots_may_hold(fs, key_number(&key, 0)) && meta_get(fs->meta, key, &old) ? old.size
                                                                                        : 0;
}

static int set(struct fs *fs, const struct caller *caller, uint64_t number, const char *name,
               struct span value, int flags)
{
    struct key key = key_named(KEY_XATTR, number, name);
    struct inode inode;
    int error = fs_admit_change(fs, number, CHANGE_GROWING, value.size + bytes_to_save(fs, key));

    if (!error)
        error = inode_get(fs, number, &inode);
    if (error)
        return error;
    bool exists = meta_get(fs->meta, key, NULL);
    if (flags & (exists ? XATTR_CREATE : XATTR_REPLACE))
        return exists ? -EEXIST : -ENODATA;
    if (!within_limits(fs, number, &key, value.size))
        return -ENOSPC;
    int stored = is_acl(name) ? apply_acl(caller, &inode, name, value) : 1;
    if (stored < 0)
        return stored;
    if (stored)
        record_put(fs, key, value);
    else if (exists)
        record_delete(fs, key);
    inode_stamp_changed(&inode);
    inode_save(fs, &inode);
    return 0;
}

int fs_setxattr(struct fs *fs, const struct caller *caller, uint64_t inode, const char *name,
                struct span value, int flags)
{
    int error = value.size > FS_XATTR_VALUE_LIMIT ? -E2BIG : check_name(name);

    if (error)
        return error;
    fs_lock(fs);
    return (int)fs_unlock(fs, set(fs, caller, inode, name, value, flags));
}

static int remove_one(struct fs *fs, uint64_t number, const char *name)
{
    struct key key = key_named(KEY_XATTR, number, name);
    struct inode inode;
    int error = fs_admit_change(fs, number, CHANGE_IN_PLACE, bytes_to_save(fs, key));

    if (!error)
        error = inode_get(fs, number, &inode);
    if (error)
        return error;
    if (!meta_get(fs->meta, key, NULL))
        return is_acl(name) ? 0 : -ENODATA;
    record_delete(fs, key);
    inode_stamp_changed(&inode);
    inode_save(fs, &inode);
    return 0;
}

int fs_removexattr(struct fs *fs, uint64_t inode, const char *name)
{
    int error = check_name(name);

    if (error)
        return error;
    fs_lock(fs);
    return (int)fs_unlock(fs, remove_one(fs, inode, name));
}
