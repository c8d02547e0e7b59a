#include "fs/entry.h"

#include <errno.h>
#include <string.h>

#include "fs/saved.h"

#define VALUE_SIZE 17

bool entry_decode(struct span value, struct entry *entry)
{
    struct reader reader = {.rest = value};

    entry->inode = take_int(&reader, 8);
    entry->cookie = take_int(&reader, 8);
    entry->type = (mode_t)take_int(&reader, 1) << ENTRY_TYPE_SHIFT;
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

    if (directory == SNAPSHOTS_INODE) {
        const struct snapshot *snapshot = snapshot_by_name(fs, name);
        *entry = (struct entry){snapshot ? number_in(snapshot->id, ROOT_INODE) : 0, 0, S_IFDIR};
        return snapshot;
    }
    if (!record_get(fs, key_named(KEY_ENTRY, directory, name), &value)) {
        *entry = (struct entry){SNAPSHOTS_INODE, 0, S_IFDIR};
        return directory == ROOT_INODE && strcmp(name, snapshots_directory_name(fs)) == 0 &&
               snapshots_are_shown(fs);
    }
    bool is_sound = entry_decode(value, entry);
    entry->inode = number_in(snapshot_of(directory), entry->inode);
    return is_sound;
}

/* Holds all that a listing needs, so that it takes one walk. */
static void put_cookie(struct fs *fs, uint64_t directory, const char *name,
                       const struct entry *entry)
{
    uint8_t value[9 + FS_NAME_LIMIT];
    struct span text = span_of_text(name);

    store_be(value, entry->inode, 8);
    value[8] = (uint8_t)(entry->type >> ENTRY_TYPE_SHIFT);
    memcpy(value + 9, text.data, text.size);
    meta_put(fs->meta, key_pair(KEY_COOKIE, directory, entry->cookie),
             span_of(value, 9 + text.size));
}

void entry_put(struct fs *fs, uint64_t directory, const char *name, const struct entry *entry)
{
    uint8_t value[VALUE_SIZE];

    store_be(value, entry->inode, 8);
    store_be(value + 8, entry->cookie, 8);
    value[16] = (uint8_t)(entry->type >> ENTRY_TYPE_SHIFT);
    record_put(fs, key_named(KEY_ENTRY, directory, name), span_of(value, VALUE_SIZE));
    put_cookie(fs, directory, name, entry);
}

void entry_add(struct fs *fs, struct inode *directory, const char *name, const struct inode *inode)
{
    entry_put(fs, directory->number, name,
              &(struct entry){inode->number, directory->next_cookie++, inode->mode & S_IFMT});
}

void entry_delete(struct fs *fs, uint64_t directory, const char *name, const struct entry *entry)
{
    record_delete(fs, key_named(KEY_ENTRY, directory, name));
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

int name_find(struct fs *fs, uint64_t directory, const char *text, struct entry *entry,
              struct inode *inode)
{
    struct inode parent;
    int error = entry_check_name(text);

    if (!error && entry_get(fs, directory, text, entry))
        return inode_get(fs, entry->inode, inode) ? -EIO : 0;
    int unfit = directory_get(fs, directory, &parent);
    return unfit ? unfit : error ? error : -ENOENT;
}

bool name_is_read_only(const struct name *name)
{
    return snapshot_of(name->directory.number) || (name->exists && snapshot_of(name->inode.number));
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
