#include "check/tree.h"

#include "fs/clearing.h"
#include "fs/derive.h"

static void forget_all(struct fs *fs, enum key_kind kind)
{
    struct scan scan = scan_under(key_of(kind));

    while (scan_next(fs->meta->index, &scan))
        meta_delete(fs->meta, scan.key);
}

/* Mending goes round the functions that keep the derived keys in step. */
static void derive_again(struct fs *fs)
{
    forget_all(fs, KEY_BACKREF);
    forget_all(fs, KEY_COOKIE);
    forget_all(fs, KEY_DEAD);
    forget_all(fs, KEY_HELD);
    forget_all(fs, KEY_VERSION);
    forget_all(fs, KEY_SAVED_COOKIE);
    (void)derive_keys(fs, (struct progress){0}); /* A failure of the index is sticky. */
}

void check_tree(struct pool *pool, struct report *report)
{
    uint64_t problems = report_total(report);

    progress_show(report->progress, "records", 0, 0);
    pool->fs->snapshots.is_mending = true;
    check_records(pool->fs, report);
    check_snapshots(pool->fs, report);
    pool->fs->snapshots.is_mending = false;
    if (report_total(report) != problems)
        derive_again(pool->fs);
    problems = report_total(report);
    clearings_finish(pool->fs);
    check_names(pool->fs, report);
    check_extents(pool->fs, report);
    if (report_total(report) != problems)
        derive_again(pool->fs);
}
