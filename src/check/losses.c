#include "check/losses.h"

#include <string.h>

#include "fs/extent.h"
#include "fs/paths.h"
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

struct naming {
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
    /* A file that was deleted while open has no name to tell. */
    for (size_t i = 0; paths && i < paths->count; i++)
        add_lost_file(naming->report, inode, xasprintf("/%s", paths->items[i]), ranges);
    free(ranges->items);
}

static int by_path(const void *a, const void *b)
{
    return strcmp(((const struct lost_file *)a)->path, ((const struct lost_file *)b)->path);
}

void losses_report(struct pool *pool, struct report *report)
{
    struct naming naming = {.report = report};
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
    paths_find(pool->fs, &by_inode, &naming.paths);
    map_each(&by_inode, name_loss, &naming);
    map_clear(&by_inode, free);
    paths_free(&naming.paths);
    ARRAY_SORT(report->lost_files, by_path);
    FOR_EACH_ITEM(file, report->lost_files)
        report_add(report, PROBLEM_DATA_LOST, NULL, "%s", file->path);
}

void losses_accept(struct pool *pool, const struct report *report)
{
    FOR_EACH_ITEM(file, report->lost_files) {
        struct inode inode;
        if (inode_get(pool->fs, file->inode, &inode))
            continue;
        uint64_t bytes = 0;
        FOR_EACH_ITEM(range, file->ranges) {
            extent_punch(pool->fs, &inode, range->offset, range->offset + range->length);
            bytes += range->length;
        }
        loss_list_add(pool, file->path, bytes);
        /* The contents change, and backup programs should see that. */
        inode_stamp_modified(&inode);
        inode_save(pool->fs, &inode);
    }
}
