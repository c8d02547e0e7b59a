#include "snapshot/diff.h"

#include <errno.h>
#include <string.h>

#include "fs/layers.h"
#include "fs/listing.h"
#include "fs/paths.h"
#include "snapshot/changes.h"
#include "snapshot/naming.h"

struct diff {
    struct fs *fs;
    uint32_t older, newer;
    uint64_t next_inode; /* The older's. */
    struct diff_listener *listener;
    struct naming naming;
    ARRAY(uint64_t) new_directories; /* That are still to be listed. */
    struct map new_xattrs;           /* The inodes whose attributes differ. */
    struct map unnamed;              /* Changed ones whose paths take a search, with their types. */
    int error;
};

static void note(struct diff *diff, enum difference_kind kind, uint64_t inode, mode_t type,
                 const char *path)
{
    if (!diff->error)
        diff->error = diff->listener->note(
            diff->listener, &(struct difference){kind, live_number(inode), type & S_IFMT, path});
}

static void note_entry(struct diff *diff, enum difference_kind kind, uint64_t directory,
                       const char *name, const struct entry *entry)
{
    bool is_new = live_number(entry->inode) >= diff->next_inode;

    if (kind == DIFFERENCE_ADDED && (!is_new || S_ISDIR(entry->type)))
        naming_learn(&diff->naming, entry->inode, directory, name);
    if (kind == DIFFERENCE_ADDED && is_new && S_ISDIR(entry->type))
        ARRAY_PUSH(diff->new_directories, entry->inode);
    char *path = naming_join(&diff->naming, directory, name);
    if (path)
        note(diff, kind, entry->inode, entry->type, path);
    free(path);
}

static bool entry_in(struct fs *fs, uint32_t snapshot, const struct key *key, struct entry *entry)
{
    struct saved saved = saved_get(fs, snapshot, key);
    bool exists = saved.exists && entry_decode(saved.value, entry);

    entry->inode = exists ? number_in(snapshot, entry->inode) : 0;
    return exists;
}

static void compare_entry(struct diff *diff, const struct key *key)
{
    char name[FS_NAME_LIMIT + 1];
    struct entry before, after;
    bool was = entry_in(diff->fs, diff->older, key, &before),
         is = entry_in(diff->fs, diff->newer, key, &after);

    if (live_number(before.inode) == live_number(after.inode) || !key_name(key, name, sizeof(name)))
        return;
    if (was)
        note_entry(diff, DIFFERENCE_REMOVED, number_in(diff->older, key_number(key, 0)), name,
                   &before);
    if (is)
        note_entry(diff, DIFFERENCE_ADDED, number_in(diff->newer, key_number(key, 0)), name,
                   &after);
}

static void list_new_directories(struct diff *diff)
{
    struct inode directory;

    while (!diff->error && diff->new_directories.count) {
        if (directory_get(diff->fs, diff->new_directories.items[--diff->new_directories.count],
                          &directory))
            continue;
        for (struct listing_walk walk = listing_walk(&directory, 0);
             !diff->error && listing_next(diff->fs, &walk); meta_breathe(diff->fs->meta))
            note_entry(diff, DIFFERENCE_ADDED, directory.number, walk.name, &walk.entry);
    }
}

/* Bytes that were written again count as changed, even if they are the same. */
static bool bytes_differ(struct diff *diff, uint64_t number, uint64_t size)
{
    struct stretch before;

    for (uint64_t at = 0; at < size; at = before.end, meta_breathe(diff->fs->meta)) {
        before = layers_look_saved(diff->fs, number_in(diff->older, number), at, size);
        if (!before.layer || (diff->newer && before.layer >= diff->newer))
            continue;
        struct extent after;
        bool has_data =
            extent_find_within(diff->fs, number_in(diff->newer, number), at, before.end, &after);
        if (has_data != before.has_data ||
            (has_data && (after.start != at || after.segment != before.extent.segment ||
                          after.offset != before.extent.offset)))
            return true;
        before.end = has_data ? at + after.length : before.end;
    }
    return false;
}

static bool has_changed(struct diff *diff, const struct inode *before, const struct inode *after)
{
    uint64_t number = live_number(before->number);

    if (before->mode != after->mode || before->uid != after->uid || before->gid != after->gid ||
        map_get(&diff->new_xattrs, KEY_OF(number)))
        return true;
    return !S_ISDIR(after->mode) &&
           (before->size != after->size || before->mtime.tv_sec != after->mtime.tv_sec ||
            before->mtime.tv_nsec != after->mtime.tv_nsec ||
            (S_ISREG(after->mode) && bytes_differ(diff, number, after->size)));
}

static void compare_inode(struct diff *diff, uint64_t number, struct name_hint hint)
{
    struct inode before, after;

    if (inode_get(diff->fs, number_in(diff->older, number), &before) ||
        inode_get(diff->fs, number_in(diff->newer, number), &after) || !after.links ||
        !has_changed(diff, &before, &after))
        return;
    char *path = naming_guess(&diff->naming, &after, hint);
    if (path)
        note(diff, DIFFERENCE_CHANGED, number, after.mode, path);
    else
        free(map_put(&diff->unnamed, KEY_OF(after.number),
                     xmemdup(&after.mode, sizeof(after.mode))));
    free(path);
}

static void note_paths(struct span key, void *value, void *context)
{
    struct diff *diff = context;
    const uint32_t *mode = map_get(&diff->unnamed, key);
    uint64_t inode;

    memcpy(&inode, key.data, sizeof(inode));
    FOR_EACH_ITEM(found, *(path_list *)value) {
        char *path = xasprintf("/%s", *found);
        note(diff, DIFFERENCE_CHANGED, inode, *mode, path);
        free(path);
    }
}

static void compare_all(struct diff *diff)
{
    struct change_walk walk = change_walk(diff->older, diff->newer, KEY_ENTRY);
    struct map paths = {0};

    while (!diff->error && change_next(diff->fs, &walk))
        compare_entry(diff, &walk.key);
    list_new_directories(diff);
    for (walk = change_walk(diff->older, diff->newer, KEY_XATTR);
         !diff->error && change_next(diff->fs, &walk);) {
        uint64_t number = key_number(&walk.key, 0);
        if (change_is_real(diff->fs, diff->older, diff->newer, &walk.key))
            map_put(&diff->new_xattrs, KEY_OF(number), diff);
    }
    for (walk = change_walk(diff->older, diff->newer, KEY_INODE);
         !diff->error && change_next(diff->fs, &walk);)
        compare_inode(diff, key_number(&walk.key, 0), walk.hint);
    if (!diff->error)
        paths_find(diff->fs, &diff->unnamed, &paths);
    map_each(&paths, note_paths, diff);
    paths_free(&paths);
}

int diff_snapshots(struct fs *fs, uint32_t older, uint32_t newer, struct diff_listener *listener)
{
    struct diff diff = {.fs = fs,
                        .older = older,
                        .newer = newer,
                        .next_inode = snapshot_by_id(fs, older)->next_inode,
                        .listener = listener,
                        .naming.fs = fs};

    compare_all(&diff);
    naming_free(&diff.naming);
    free(diff.new_directories.items);
    map_clear(&diff.new_xattrs, NULL);
    map_clear(&diff.unnamed, free);
    if (!snapshot_by_id(fs, older) || (newer && !snapshot_by_id(fs, newer)))
        return -ESTALE;
    return diff.error ? diff.error : index_error(fs->meta->index);
}
