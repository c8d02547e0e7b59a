#include "snapshot/merge.h"

#include <errno.h>

#include "fs/layers.h"
#include "fs/saved.h"
#include "store/write.h"

#define STEP_BYTES (4 * KIB) /* Of the journal. So few are never refused (invariant 21). */

/* The snapshot that may see what this one saved of that inode, or 0. */
static uint32_t heir_of(const struct fs *fs, uint32_t id, uint64_t inode)
{
    const struct snapshot *before = snapshot_before(fs, id);

    return before && inode < before->next_inode ? before->id : 0;
}

/* As much of the extent's start as the heir either has or lacks. */
static void merge_extent(struct fs *fs, uint64_t number, struct extent extent)
{
    uint32_t heir = heir_of(fs, snapshot_of(number), live_number(number));
    uint64_t end = extent.start + extent.length;

    if (heir) {
        struct key key = key_numbered(KEY_INODE, live_number(number));
        struct inode layer = {.number = number_in(heir, live_number(number))};
        uint64_t limit = saved_keep(fs, heir, &key).limit;
        struct stretch stretch = layer_look(fs, layer.number, limit, extent.start, end);
        end = stretch.end;
        if (!stretch.layer)
            extent_add(fs, &layer, extent_clip(extent, extent.start, end), true);
    }
    extent_punch(fs, &(struct inode){.number = number}, extent.start, end);
}

static bool merge_first_extent(struct fs *fs, uint32_t id)
{
    struct scan scan = scan_from(extent_key(number_in(id, 0), 0), 1);

    if (!scan_next(fs->meta->index, &scan) || snapshot_of(key_number(&scan.key, 0)) != id)
        return false;
    struct extent extent = extent_decode(&scan.key, scan.value);
    if (extent_is_well_placed(&scan.key, &extent))
        merge_extent(fs, key_number(&scan.key, 0), extent);
    else
        meta_delete(fs->meta, scan.key);
    return true;
}

static bool merge_first_record(struct fs *fs, uint32_t id)
{
    struct scan scan = scan_under(key_numbered(KEY_SAVED, id));
    struct saved saved;
    struct key key;

    if (!scan_next(fs->meta->index, &scan))
        return false;
    if (!saved_decode(&scan.key, scan.value, &key, &saved)) {
        meta_delete(fs->meta, scan.key);
        return true;
    }
    uint32_t heir = heir_of(fs, id, key_number(&key, 0));
    struct saved kept = heir ? saved_keep(fs, heir, &key) : (struct saved){0};
    if (saved.limit < kept.limit) {
        kept.limit = saved.limit;
        saved_put(fs, &key, &kept);
    }
    saved_delete(fs, id, &key);
    return true;
}

static uint32_t oldest_deleted(const struct fs *fs)
{
    for (size_t i = 0; fs->snapshots.deleted && i < fs->snapshots.table.count; i++)
        if (fs->snapshots.table.items[i].is_deleted)
            return fs->snapshots.table.items[i].id;
    return 0;
}

int merge_step(struct fs *fs)
{
    if (!fs->snapshots.deleted)
        return 0;
    int error = store_writable(fs->store);
    if (!error)
        error = store_throttle(fs->store);
    if (!error || error == -ENOSPC)
        error = admit_journal(fs->store, JOURNAL_FOR_FREEING, STEP_BYTES);
    if (!error)
        error = store_writable(fs->store); /* Or else changed_bytes would stand still. */
    if (error)
        return error;
    uint64_t until = fs->meta->changed_bytes + STEP_BYTES;
    uint32_t id = oldest_deleted(fs);
    /* Extents first, since the saved inodes mark their layers. */
    while (id && fs->meta->changed_bytes < until && !index_error(fs->meta->index))
        if (!merge_first_extent(fs, id) && !merge_first_record(fs, id)) {
            snapshots_remove(fs, id);
            break;
        }
    meta_breathe(fs->meta);
    return index_error(fs->meta->index) ? -EIO : 1;
}

int merge_all(struct fs *fs, struct progress progress)
{
    size_t total = fs->snapshots.deleted;
    int result;

    while ((result = merge_step(fs)) > 0) {
        if (progress_is_unwanted(progress))
            return -EINTR;
        progress_show(progress, "freeing snapshots", left_after(total, fs->snapshots.deleted),
                      total);
    }
    return result;
}
