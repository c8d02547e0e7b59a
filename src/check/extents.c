/* Extents do not overlap or pass the end of their file, and add up to what the inode says. */
#include <inttypes.h>

#include "check/tree.h"
#include "fs/clearing.h"
#include "fs/extent.h"
#include "fs/snapshots.h"

uint64_t check_extent_map(struct fs *fs, uint64_t number, uint64_t *stored, struct report *report)
{
    struct scan scan =
        scan_under(key_numbered(snapshot_of(number) ? KEY_SAVED_EXTENT : KEY_EXTENT, number));
    struct extent before = {0};

    while (scan_next(fs->meta->index, &scan)) {
        struct extent extent = extent_decode(&scan.key, scan.value);
        if (!extent_is_well_placed(&scan.key, &extent)) {
            report_add(report, PROBLEM_RECORD_MALFORMED, NULL, "an extent of inode %" PRIu64,
                       number);
            meta_delete(fs->meta, scan.key);
            continue;
        }
        /* Reads take such bytes from the later extent, so the earlier one gives way. */
        if (before.start + before.length > extent.start) {
            report_add(report, PROBLEM_EXTENT_OVERLAP, NULL, "inode %" PRIu64 " at %" PRIu64,
                       number, extent.start);
            *stored -= before.start + before.length - extent.start;
            before.length = (uint32_t)(extent.start - before.start);
            extent_save(fs, number, &before);
        }
        *stored += extent.length;
        before = extent;
    }
    return before.start + before.length;
}

static void check_file(struct fs *fs, struct inode inode, struct report *report)
{
    uint64_t stored = 0, end = check_extent_map(fs, inode.number, &stored, report);

    if (end > inode.size && !clearing_is_under_way(fs, inode.number)) {
        report_add(report, PROBLEM_EXTENT_PAST_END, NULL, "inode %" PRIu64, inode.number);
        inode.size = end;
        inode_save(fs, &inode);
    }
    if (stored != inode.stored) {
        report_add(report, PROBLEM_SPACE_ACCOUNT, NULL,
                   "inode %" PRIu64 " says %" PRIu64 ", and has %" PRIu64, inode.number,
                   inode.stored, stored);
        inode.stored = stored;
        inode_save(fs, &inode);
    }
}

void check_extents(struct fs *fs, struct report *report)
{
    struct scan scan = scan_under(key_of(KEY_INODE));
    struct inode inode;

    for (uint64_t seen = 0; scan_next(fs->meta->index, &scan); seen++) {
        if (seen % 4096 == 0)
            progress_show(report->progress, "extents", seen, fs->inodes);
        if (inode_decode(key_number(&scan.key, 0), scan.value, &inode) && S_ISREG(inode.mode))
            check_file(fs, inode, report);
    }
}
