#include "fs/entry.h"

#include <errno.h>
#include <string.h>

#define VALUE_SIZE 17
#define TYPE_SHIFT 12

bool entry_decode(struct span value, struct entry *entry)
{
    struct reader reader = {.rest = value};

    entry->inode = take_int(&reader, 8);
    entry->cookie = take_int(&reader, 8);
    entry->type = (mode_t)take_int(&reader, 1) << TYPE_SHIFT;
    return !reader.failed;
}

int entry_check_name(const char *name)
{
    if (strlen(name) > FS_NAME_LIMIT)
        return -ENAMETOOLONG;
    return !*name || strchr(name, '/') || strcmp(name, ".") == 0 || strcmp(name, "..") == 0
               ? -EINVAL
               : 0;
}

bool entry_get(struct fs *fs, uint64_t directory, const char *name, struct entry *entry)
{
    struct span value;

    return meta_get(fs->meta, key_named(KEY_ENTRY, directory, name), &value) &&
           entry_decode(value, entry);
}

/* Holds all that a listing needs, so that it takes one walk. */
static void put_cookie(struct fs *fs, uint64_t directory, const char *name,
                       const struct entry *entry)
{
    uint8_t value[9 + FS_NAME_LIMIT];
    struct span text = span_of_text(name);

    store_be(value, entry->inode, 8);
    value[8] = (uint8_t)(entry->type >> TYPE_SHIFT);
    memcpy(value + 9, text.data, text.size);
    meta_put(fs->meta, key_pair(KEY_COOKIE, directory, entry->cookie),
             span_of(value, 9 + text.size));
}

void entry_put(struct fs *fs, uint64_t directory, const char *name, const struct entry *entry)
{
    uint8_t value[VALUE_SIZE];

    store_be(value, entry->inode, 8);
    store_be(value + 8, entry->cookie, 8);
    value[16] = (uint8_t)(entry->type >> TYPE_SHIFT);
    meta_put(fs->meta, key_named(KEY_ENTRY, directory, name), span_of(value, VALUE_SIZE));
    put_cookie(fs, directory, name, entry);
}

void entry_add(struct fs *fs, struct inode *directory, const char *name, const struct inode *inode)
{
    entry_put(fs, directory->number, name,
              &(struct entry){inode->number, directory->next_cookie++, inode->mode & S_IFMT});
}

void entry_delete(struct fs *fs, uint64_t directory, const char *name, const struct entry *entry)
{
    meta_delete(fs->meta, key_named(KEY_ENTRY, directory, name));
    meta_delete(fs->meta, key_pair(KEY_COOKIE, directory, entry->cookie));
}

int directory_get(struct fs *fs, uint64_t number, struct inode *directory)
{
    int error = inode_get(fs, number, directory);

    return error ? error : !S_ISDIR(directory->mode) ? -ENOTDIR : directory->links ? 0 : -ENOENT;
}

static bool directory_is_empty(struct fs *fs, uint64_t directory)
{
    struct scan scan = scan_under(key_numbered(KEY_ENTRY, directory));

    return !scan_next(fs->meta->index, &scan);
}

int name_resolve(struct fs *fs, uint64_t directory, const char *text, struct name *name)
{
    int error = directory_get(fs, directory, &name->directory);

    if (!error)
        error = entry_check_name(text);
    name->text = text;
    name->exists = !error && entry_get(fs, directory, text, &name->entry);
    return name->exists && inode_get(fs, name->entry.inode, &name->inode) ? -EIO : error;
}

int name_check_removable(struct fs *fs, const struct name *name, bool as_directory)
{
    if (S_ISDIR(name->inode.mode) != as_directory)
        return as_directory ? -ENOTDIR : -EISDIR;
    return as_directory && !directory_is_empty(fs, name->inode.number) ? -ENOTEMPTY : 0;
}

void entry_derive(struct fs *fs, const struct key *key, struct span value, int sign)
{
    char name[FS_NAME_LIMIT + 1];
    struct entry entry;

    if (!entry_decode(value, &entry) || !key_name(key, name, sizeof(name)) ||
        entry_check_name(name))
        return;
    if (sign > 0)
        put_cookie(fs, key_number(key, 0), name, &entry);
    else
        meta_delete(fs->meta, key_pair(KEY_COOKIE, key_number(key, 0), entry.cookie));
}

static bool list_dots(const struct inode *directory, uint64_t cookie, struct fs_listing *listing)
{
    struct fs_entry self = {.attributes = {.st_ino = directory->number, .st_mode = S_IFDIR}};
    struct fs_entry parent = {.attributes = {.st_ino = directory->parent, .st_mode = S_IFDIR}};

    return (cookie >= 1 || listing->add(listing, ".", &self, 1)) &&
           (cookie >= 2 || listing->add(listing, "..", &parent, 2));
}

static void list_entries(struct fs *fs, uint64_t directory, uint64_t cookie,
                         struct fs_listing *listing)
{
    struct scan scan = scan_from(key_pair(KEY_COOKIE, directory, cookie), 9);

    scan.started = true;
    while (scan_next(fs->meta->index, &scan)) {
        struct fs_entry entry = {
            .attributes = {.st_ino = load_be(scan.value.data, 8),
                           .st_mode = (mode_t)scan.value.data[8] << TYPE_SHIFT}};
        char name[FS_NAME_LIMIT + 1] = "";
        struct inode inode;
        memcpy(name, scan.value.data + 9, scan.value.size - 9);
        bool whole = listing->with_attributes &&
                     inode_get(fs, entry.attributes.st_ino, &inode) == 0 && inode.links;
        if (whole)
            entry = inode_describe(&inode);
        if (!listing->add(listing, name, &entry, key_number(&scan.key, 1)))
            break;
        if (whole)
            inode_hold(fs, inode.number);
    }
}

int fs_readdir(struct fs *fs, uint64_t number, uint64_t cookie, struct fs_listing *listing)
{
    struct inode directory;

    fs_lock(fs);
    int error = directory_get(fs, number, &directory);
    if (!error && list_dots(&directory, cookie, listing))
        list_entries(fs, number, cookie, listing);
    if (!error)
        inode_note_access(fs, &directory);
    return (int)fs_unlock(fs, error);
}
