#include "check/losses.h"

#include <string.h>

#include "fs/layers.h"
#include "fs/paths.h"
#include "fs/snapshots.h"
#include "pool/loss_list.h"
#include "store/write.h"
#include "upkeep/unreadable.h"

static void examine(struct pool *pool, uint64_t id, struct map *by_inode)
{
    const struct unsealed *unsealed = unsealed_find(pool->store, id);
    struct scan scan = backref_scan(id);
    struct segment segment;
    struct backref ref;
    bool sealed = segment_get(pool->store, id, &segment);
    uint32_t length = sealed ? segment.length : unsealed ? unsealed->length : 0;

    while (backref_next(pool->store, &scan, &ref))
        unreadable_note(by_inode, &ref, length, UINT64_MAX);
    if (sealed && (segment.flags & SEGMENT_HAS_LOSS ||
                   safety_of(pool->store, segment.code, segment.places).margin < 0))
        unreadable_find(pool, id, by_inode);
}

static int by_offset(const void *a, const void *b)
{
    return ORDER_OF(((const struct range *)a)->offset, ((const struct range *)b)->offset);
}

/* By the map of extents that refers to them: a live file's, or a layer. */
static struct map find_lost_ranges(struct pool *pool)
{
    struct map by_inode = {0};

    for (uint64_t next = 0; !pool->stopping; next++) {
        struct scan scan = scan_from(key_numbered(KEY_BACKREF, next), 1);
        if (!scan_next(pool->meta->index, &scan))
            break;
        next = key_number(&scan.key, 0);
        examine(pool, next, &by_inode);
        meta_breathe(pool->meta);
        if (next == UINT64_MAX)
            break;
    }
    return by_inode;
}

static void free_ranges(void *ranges)
{
    free(((range_list *)ranges)->items);
    free(ranges);
}

struct spreading {
    struct fs *fs;
    struct map by_file; /* Live, or as a snapshot has it. */
};

/* Returns whether the file has any of the range from that map. */
static bool note_if_seen(struct spreading *spreading, uint64_t file, uint64_t map,
                         struct range range)
{
    uint64_t end = range.offset + range.length;
    struct stretch stretch = {.end = end};
    bool is_seen = false;

    for (uint64_t at = range.offset; at < end; at = stretch.end) {
        if (snapshot_of(file))
            stretch = layers_look_saved(spreading->fs, file, at, end);
        if (stretch.layer != snapshot_of(map))
            continue;
        struct backref ref = {
            .length = (uint32_t)(stretch.end - at), .inode = file, .file_offset = at};
        unreadable_note(&spreading->by_file, &ref, 0, ref.length);
        is_seen = true;
    }
    return is_seen;
}

/* A map shows through to earlier snapshots, until one has its own. */
static void spread(struct span key, void *ranges, void *context)
{
    struct spreading *spreading = context;
    uint64_t map;

    memcpy(&map, key.data, sizeof(map));
    FOR_EACH_ITEM(range, *(range_list *)ranges) {
        uint32_t after = snapshot_of(map) ? snapshot_of(map) + 1 : SNAPSHOT_ID_LIMIT;
        if (!snapshot_of(map))
            note_if_seen(spreading, map, map, *range);
        for (const struct snapshot *snapshot; (snapshot = snapshot_before(spreading->fs, after));) {
            after = snapshot->id;
            if (live_number(map) >= snapshot->next_inode ||
                !note_if_seen(spreading, number_in(after, live_number(map)), map, *range))
                break;
        }
        meta_breathe(spreading->fs->meta);
    }
}

struct naming {
    struct fs *fs;
    struct report *report;
    struct map paths;
};

static void add_lost_file(struct report *report, uint64_t inode, char *path,
                          const range_list *ranges)
{
    struct lost_file file = {.path = path, .inode = inode};

    FOR_EACH_ITEM(range, *ranges)
        range_append(&file.ranges, range->offset, range->length);
    ARRAY_PUSH(report->lost_files, file);
}

static void name_loss(struct span key, void *value, void *context)
{
    struct naming *naming = context;
    const path_list *paths = map_get(&naming->paths, key);
    range_list *ranges = value;
    uint64_t inode;

    memcpy(&inode, key.data, sizeof(inode));
    ARRAY_SORT(*ranges, by_offset);
    const struct snapshot *snapshot = snapshot_by_id(naming->fs, snapshot_of(inode));
    /* A file that was deleted while open has no name to tell. */
    for (size_t i = 0; paths && (snapshot || !snapshot_of(inode)) && i < paths->count; i++)
        add_lost_file(naming->report, inode,
                      snapshot ? xasprintf("/%s/%s/%s", snapshots_directory_name(naming->fs),
                                           snapshot->name, paths->items[i])
                               : xasprintf("/%s", paths->items[i]),
                      ranges);
}

static int by_path(const void *a, const void *b)
{
    return strcmp(((const struct lost_file *)a)->path, ((const struct lost_file *)b)->path);
}

void losses_report(struct pool *pool, struct report *report)
{
    struct naming naming = {.fs = pool->fs, .report = report};
    struct spreading spreading = {.fs = pool->fs};
    struct map by_map = find_lost_ranges(pool);

    map_each(&by_map, spread, &spreading);
    paths_find(pool->fs, &spreading.by_file, &naming.paths);
    map_each(&spreading.by_file, name_loss, &naming);
    map_clear(&spreading.by_file, free_ranges);
    map_clear(&by_map, free_ranges);
    paths_free(&naming.paths);
    ARRAY_SORT(report->lost_files, by_path);
    FOR_EACH_ITEM(file, report->lost_files)
        report_add(report, PROBLEM_DATA_LOST, NULL, "%s", file->path);
}

static void give_up(struct span key, void *ranges, void *fs)
{
    struct inode inode = {0};

    memcpy(&inode.number, key.data, sizeof(inode.number));
    if (!snapshot_of(inode.number) && inode_get(fs, inode.number, &inode))
        return;
    FOR_EACH_ITEM(range, *(range_list *)ranges)
        extent_give_up(fs, &inode, range->offset, range->offset + range->length);
    if (snapshot_of(inode.number))
        return;
    inode_stamp_modified(&inode); /* The contents change, and backup programs should see that. */
    inode_save(fs, &inode);
}

void losses_accept(struct pool *pool, const struct report *report)
{
    struct map by_map = report->lost_files.count || pool->fs->snapshots.table.count
                            ? find_lost_ranges(pool)
                            : (struct map){0};

    map_each(&by_map, give_up, pool->fs);
    map_clear(&by_map, free_ranges);
    FOR_EACH_ITEM(file, report->lost_files) {
        uint64_t bytes = 0;
        FOR_EACH_ITEM(range, file->ranges)
            bytes += range->length;
        loss_list_add(pool, file->path, bytes);
    }
}
