#include "fs/derive.h"

#include <errno.h>

#include "fs/entry.h"
#include "fs/extent.h"
#include "fs/saved.h"

#define SHOW_EVERY 16384

static void derive_inode(struct fs *fs, const struct key *key, struct span value, int sign,
                         bool with_totals)
{
    struct key nameless = key_numbered(KEY_NAMELESS, key_number(key, 0));
    struct inode inode;

    fs->inodes += with_totals ? (uint64_t)(int64_t)sign : 0;
    if (!inode_decode(key_number(key, 0), value, &inode) || inode.links)
        return;
    if (sign > 0)
        meta_put(fs->meta, nameless, span_of("", 0));
    else
        meta_delete(fs->meta, nameless);
}

/* Each reads the value before it looks anything up. */
static void derive(struct fs *fs, const struct key *key, struct span value, int sign,
                   bool with_totals)
{
    if (key->bytes[0] == KEY_INODE)
        derive_inode(fs, key, value, sign, with_totals);
    else if (key->bytes[0] == KEY_ENTRY)
        entry_derive(fs, key, value, sign);
    else if (key->bytes[0] == KEY_EXTENT || key->bytes[0] == KEY_SAVED_EXTENT)
        extent_derive(fs, key, value, sign);
    else if (key->bytes[0] == KEY_SAVED)
        saved_derive(fs, key, value, sign);
    else if (key->bytes[0] == KEY_SEGMENT)
        segment_derive(fs->store, key, value, sign, with_totals);
}

void derive_record(struct fs *fs, const struct key *key, struct span value, int sign)
{
    derive(fs, key, value, sign, true);
}

static int derive_all(struct fs *fs, bool with_totals, struct progress progress)
{
    static const enum key_kind kinds[] = {KEY_ENTRY, KEY_SEGMENT, KEY_INODE,
                                          KEY_SAVED, KEY_EXTENT,  KEY_SAVED_EXTENT};
    uint64_t seen = 0, bytes = 0;

    fs->store->dead_bytes = fs->store->held_bytes = 0;
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        for (struct scan scan = scan_under(key_of(kinds[i])); scan_next(fs->meta->index, &scan);) {
            bytes += scan.key.size + scan.value.size;
            derive(fs, &scan.key, scan.value, 1, with_totals);
            if (++seen % SHOW_EVERY)
                continue;
            if (progress_is_unwanted(progress))
                return -EINTR;
            progress_show(progress, "indexing", bytes, index_bytes(fs->meta->index) * 2 / 3);
        }
    return index_error(fs->meta->index);
}

int derive_keys(struct fs *fs, struct progress progress)
{
    return derive_all(fs, false, progress);
}

int derive_keys_and_totals(struct fs *fs, struct progress progress)
{
    fs->inodes = 0;
    layouts_clear(fs->store);
    return derive_all(fs, true, progress);
}

void derive_save_totals(struct fs *fs)
{
    uint64_t generation;

    /* A refill in the middle changes one of them. */
    do {
        struct buffer totals = {0};
        generation = index_generation(fs->meta->index);
        put_int(&totals, fs->inodes, 8);
        layouts_encode(fs->store, &totals);
        meta_put_buffer(fs->meta, key_of(KEY_TOTALS), &totals);
    } while (generation != index_generation(fs->meta->index));
}

static void retract_old(struct span bytes, const struct span *old, void *fs)
{
    struct key key = key_from(bytes);

    if (old)
        derive(fs, &key, *old, -1, true);
}

static void add_new(struct span bytes, const struct span *old, void *context)
{
    struct fs *fs = context;
    struct key key = key_from(bytes);
    struct span value;

    if (!meta_get(fs->meta, key, &value))
        return;
    uint64_t segment = key.bytes[0] == KEY_EXTENT ? extent_decode(&key, value).segment : 0;
    derive(fs, &key, value, 1, true);
    if (segment && fs->store->held_bytes)
        segment_recount_later(fs->store, segment); /* It may be a copy out of a snapshot. */
}

int derive_catch_up(struct fs *fs, const struct batch *before)
{
    struct reader totals = {0};

    meta_get(fs->meta, key_of(KEY_TOTALS), &totals.rest);
    fs->inodes = take_int(&totals, 8);
    layouts_decode(fs->store, &totals);
    return reader_finished(&totals) ? derive_changes(fs, before) : -EBADMSG;
}

int derive_changes(struct fs *fs, const struct batch *before)
{
    /* All the old first, since a derived key may have passed from one record to another. */
    batch_each(before, retract_old, fs);
    batch_each(before, add_new, fs);
    return index_error(fs->meta->index);
}
