#include "fs/listing.h"

#include <stdio.h>
#include <string.h>

#include "fs/snapshots.h"

#define NAME_AT 9 /* In a live cookie's value. */
#define SKIP_AT_ONCE 256

struct listing_walk listing_walk(const struct inode *directory, uint64_t cookie)
{
    uint64_t number = live_number(directory->number);
    struct listing_walk walk = {.directory = directory->number,
                                .end = directory->next_cookie,
                                .entry.cookie = cookie,
                                .live.scan = scan_from(key_pair(KEY_COOKIE, number, cookie), 9),
                                .saved.scan =
                                    scan_from(key_pair(KEY_SAVED_COOKIE, number, cookie), 9)};

    walk.live.scan.started = true;
    return walk;
}

static void copy_name(char name[FS_NAME_LIMIT + 1], struct span value, size_t at)
{
    memcpy(name, value.data + at, value.size - at);
    name[value.size - at] = '\0';
}

static bool next_live(struct fs *fs, struct listing_walk *walk)
{
    struct scan *scan = &walk->live.scan;

    if (!scan_next(fs->meta->index, scan))
        return false;
    walk->entry = (struct entry){load_be(scan->value.data, 8), key_number(&scan->key, 1),
                                 (mode_t)scan->value.data[8] << ENTRY_TYPE_SHIFT};
    copy_name(walk->name, scan->value, NAME_AT);
    return true;
}

static bool next_snapshot(struct fs *fs, struct listing_walk *walk)
{
    uint64_t last = left_after(walk->entry.cookie, FIRST_COOKIE);

    for (size_t at = snapshots_place(fs, (uint32_t)MIN(last, SNAPSHOT_ID_LIMIT) + 1);
         at < fs->snapshots.table.count; at++) {
        const struct snapshot *snapshot = &fs->snapshots.table.items[at];
        if (snapshot->is_deleted)
            continue;
        walk->entry = (struct entry){number_in(snapshot->id, ROOT_INODE),
                                     FIRST_COOKIE + snapshot->id, S_IFDIR};
        snprintf(walk->name, sizeof(walk->name), "%s", snapshot->name);
        return true;
    }
    return false;
}

/* The cookie that it is at, or UINT64_MAX after its last. */
static uint64_t peek(struct fs *fs, struct listing_source *source, size_t name_at)
{
    if (!source->is_read) {
        source->has_ended = !scan_next(fs->meta->index, &source->scan);
        if (!source->has_ended)
            copy_name(source->name, source->scan.value, name_at);
    }
    source->is_read = true;
    return source->has_ended ? UINT64_MAX : key_number(&source->scan.key, 1);
}

/* While the lock is let go, a name may pass from the live ones to the saved, or among those. */
static void start_again(struct listing_walk *walk, uint64_t cookie)
{
    *walk =
        listing_walk(&(struct inode){.number = walk->directory, .next_cookie = walk->end}, cookie);
}

static bool next_in_snapshot(struct fs *fs, struct listing_walk *walk)
{
    uint64_t passed = walk->entry.cookie; /* No name up to it is left to be found. */

    start_again(walk, passed);
    for (unsigned skipped = 0;;) {
        uint64_t live = peek(fs, &walk->live, NAME_AT), saved = peek(fs, &walk->saved, 0),
                 cookie = MIN(live, saved);
        struct listing_source *source = live <= saved ? &walk->live : &walk->saved;
        struct entry entry;
        if (cookie >= walk->end)
            return false;
        if (++skipped > SKIP_AT_ONCE && cookie > passed + 1) {
            meta_breathe(fs->meta);
            passed = cookie - 1;
            start_again(walk, passed);
            skipped = 0;
            continue;
        }
        source->is_read = false;
        if (cookie > passed && entry_get(fs, walk->directory, source->name, &entry) &&
            entry.cookie == cookie) {
            walk->entry = entry;
            memcpy(walk->name, source->name, sizeof(walk->name));
            return true;
        }
    }
}

bool listing_next(struct fs *fs, struct listing_walk *walk)
{
    return walk->directory == SNAPSHOTS_INODE ? next_snapshot(fs, walk)
           : snapshot_of(walk->directory)     ? next_in_snapshot(fs, walk)
                                              : next_live(fs, walk);
}

static bool list_dots(const struct inode *directory, uint64_t cookie, struct fs_listing *listing)
{
    struct fs_entry self = {.attributes = {.st_ino = directory->number, .st_mode = S_IFDIR}};
    struct fs_entry parent = {.attributes = {.st_ino = directory->parent, .st_mode = S_IFDIR}};

    return (cookie >= 1 || listing->add(listing, ".", &self, 1)) &&
           (cookie >= 2 || listing->add(listing, "..", &parent, 2));
}

static void list_entries(struct fs *fs, const struct inode *directory, uint64_t cookie,
                         struct fs_listing *listing)
{
    for (struct listing_walk walk = listing_walk(directory, cookie); listing_next(fs, &walk);) {
        struct fs_entry entry = {
            .attributes = {.st_ino = walk.entry.inode, .st_mode = walk.entry.type}};
        struct inode inode;
        bool whole =
            listing->with_attributes && inode_get(fs, walk.entry.inode, &inode) == 0 && inode.links;
        if (whole)
            entry = inode_describe(&inode);
        if (!listing->add(listing, walk.name, &entry, walk.entry.cookie))
            break;
        if (whole)
            holds_add(&fs->holds, inode.number,
                      (struct name_hint){directory->number, walk.entry.cookie});
    }
}

int fs_readdir(struct fs *fs, uint64_t number, uint64_t cookie, struct fs_listing *listing)
{
    struct inode directory;

    fs_lock(fs);
    int error = directory_get(fs, number, &directory);
    if (!error && list_dots(&directory, cookie, listing))
        list_entries(fs, &directory, cookie, listing);
    if (!error && snapshot_of(number))
        error = directory_get(fs, number, &directory);
    if (!error)
        inode_note_access(fs, &directory);
    return (int)fs_unlock(fs, error);
}
