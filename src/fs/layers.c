#include "fs/layers.h"

#include "fs/saved.h"

/* Void extents count: a snapshot is never taken while there are any, so it is older. */
static struct stretch look_in_map(struct fs *fs, uint64_t map, uint64_t from, uint64_t to)
{
    struct extent extent;

    if (!extent_find_recorded(fs, map, from, &extent))
        return (struct stretch){.end = to};
    if (extent.start > from)
        return (struct stretch){.end = MIN(to, extent.start)};
    extent = extent_clip(extent, from, to);
    return (struct stretch){from + extent.length, snapshot_of(map), extent.segment != HOLE_SEGMENT,
                            extent};
}

struct stretch layer_look(struct fs *fs, uint64_t inode, uint64_t limit, uint64_t from, uint64_t to)
{
    struct stretch stretch = look_in_map(fs, inode, from, to);

    if (!stretch.layer && from >= limit)
        stretch.layer = snapshot_of(inode);
    else if (!stretch.layer)
        stretch.end = MIN(stretch.end, limit);
    return stretch;
}

struct stretch layers_look_saved(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to)
{
    struct key key = key_numbered(KEY_INODE, live_number(inode));
    struct stretch stretch = {.end = to};
    struct saved saved;

    for (uint32_t next = snapshot_of(inode); !stretch.layer && saved_find(fs, next, &key, &saved);
         next = saved.snapshot + 1)
        stretch = layer_look(fs, number_in(saved.snapshot, live_number(inode)), saved.limit, from,
                             stretch.end);
    return stretch;
}

struct stretch layers_look(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to)
{
    struct stretch stretch = layers_look_saved(fs, inode, from, to);

    return stretch.layer ? stretch : look_in_map(fs, live_number(inode), from, stretch.end);
}

/* In any snapshot: it was open and deleted when the newest was taken, and is younger than the rest.
 */
static bool was_never_named(const struct fs *fs, uint64_t number, const struct saved *saved)
{
    const struct snapshot *earlier = snapshot_before(fs, fs->snapshots.newest);
    struct inode inode;

    return (!earlier || number >= earlier->next_inode) && saved->exists &&
           inode_decode(number, saved->value, &inode) && !inode.links;
}

void layers_save(struct fs *fs, uint64_t inode, struct extent part)
{
    if (!snapshots_may_hold(fs, inode))
        return;
    struct key key = key_numbered(KEY_INODE, inode);
    struct inode layer = {.number = number_in(fs->snapshots.newest, inode)};
    struct saved saved = saved_keep(fs, fs->snapshots.newest, &key);
    uint64_t end = MIN(part.start + part.length, saved.limit);

    if (was_never_named(fs, inode, &saved))
        return;

    for (uint64_t at = part.start; at < end;) {
        struct stretch stretch = layers_look_saved(fs, layer.number, at, end);
        if (!stretch.layer)
            extent_add(fs, &layer, extent_clip(part, at, stretch.end), true);
        at = stretch.end;
    }
}
