#include "fs/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include "fs/saved.h"

#define HEADER_SIZE sizeof(struct posix_acl_xattr_header)
#define ENTRY_SIZE sizeof(struct posix_acl_xattr_entry)
#define PERMISSION_AT 2 /* Fields are little-endian, and these fit in their first byte. */

/* Where the permissions that stand for each third of the mode are: other, group, owner. */
struct classes {
    size_t at[3];
    bool extended;
};

static struct classes find_classes(struct span acl)
{
    struct classes classes = {0};

    for (size_t at = HEADER_SIZE; at + ENTRY_SIZE <= acl.size; at += ENTRY_SIZE) {
        unsigned tag = acl.data[at];
        if (tag == ACL_OTHER)
            classes.at[0] = at + PERMISSION_AT;
        else if (tag == ACL_MASK || (tag == ACL_GROUP_OBJ && !classes.at[1]))
            classes.at[1] = at + PERMISSION_AT;
        else if (tag == ACL_USER_OBJ)
            classes.at[2] = at + PERMISSION_AT;
        classes.extended |= tag == ACL_MASK || tag == ACL_USER || tag == ACL_GROUP;
    }
    return classes;
}

bool acl_is_well_formed(struct span acl)
{
    struct classes classes = find_classes(acl);

    return classes.at[0] && classes.at[1] && classes.at[2] &&
           (acl.size - HEADER_SIZE) % ENTRY_SIZE == 0 && acl.data[0] == POSIX_ACL_XATTR_VERSION;
}

bool acl_to_mode(struct span acl, uint32_t *mode)
{
    struct classes classes = find_classes(acl);

    *mode &= ~0777U;
    for (unsigned i = 0; i < 3; i++)
        *mode |= (acl.data[classes.at[i]] & 7U) << (3 * i);
    return classes.extended;
}

static bool load(struct fs *fs, uint64_t inode, const char *name, struct buffer *acl)
{
    struct span value;

    if (!meta_get(fs->meta, key_named(KEY_XATTR, inode, name), &value) ||
        !acl_is_well_formed(value))
        return false;
    put_bytes(acl, value.data, value.size);
    return true;
}

static void save_with_mode(struct fs *fs, const struct inode *inode, struct buffer *acl)
{
    struct classes classes = find_classes(buffer_span(acl));

    for (unsigned i = 0; i < 3; i++)
        acl->data[classes.at[i]] = (inode->mode >> (3 * i)) & 7;
    if (classes.extended)
        record_put(fs, key_named(KEY_XATTR, inode->number, ACL_ACCESS_NAME), buffer_span(acl));
    buffer_free(acl);
}

void acl_follow_mode(struct fs *fs, const struct inode *inode)
{
    struct buffer acl = {0};

    if (load(fs, inode->number, ACL_ACCESS_NAME, &acl))
        save_with_mode(fs, inode, &acl);
}

bool acl_inherit(struct fs *fs, uint64_t directory, struct inode *inode)
{
    struct buffer acl = {0};
    uint32_t allowed = inode->mode;

    if (!load(fs, directory, ACL_DEFAULT_NAME, &acl))
        return false;
    if (S_ISDIR(inode->mode))
        record_put(fs, key_named(KEY_XATTR, inode->number, ACL_DEFAULT_NAME), buffer_span(&acl));
    acl_to_mode(buffer_span(&acl), &allowed);
    inode->mode &= allowed;
    save_with_mode(fs, inode, &acl);
    return true;
}

uint64_t acl_inherited_bytes(struct fs *fs, uint64_t directory)
{
    struct span acl;

    return meta_get(fs->meta, key_named(KEY_XATTR, directory, ACL_DEFAULT_NAME), &acl)
               ? 2 * acl.size
               : 0;
}
