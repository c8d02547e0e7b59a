#include "fs/clearing.h"

#include <assert.h>
#include <errno.h>

#include "base/thread.h"
#include "fs/extent.h"
#include "meta/session.h"

static void remember(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to)
{
    free(map_put(&fs->clearings, KEY_OF(inode),
                 xmemdup(&(struct clearing){.from = from, .to = to}, sizeof(struct clearing))));
}

void clearings_load(struct fs *fs)
{
    map_clear(&fs->clearings, free);
    for (struct scan scan = scan_under(key_of(KEY_CLEARING)); scan_next(fs->meta->index, &scan);)
        if (scan.key.size == 9 && scan.value.size == CLEARING_RECORD_SIZE)
            remember(fs, key_number(&scan.key, 0), load_be(scan.value.data, 8),
                     load_be(scan.value.data + 8, 8));
}

void clearing_begin(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to)
{
    uint8_t value[CLEARING_RECORD_SIZE];
    struct extent last;

    assert(!clearing_is_under_way(fs, inode->number));
    if (!extents_drop(fs, inode, from, to, fs->meta->thresholds.many_extents))
        return;
    /* The first has been cut, and with the last too, all the rest lie wholly within the range. */
    if (extent_find(fs, inode->number, to, &last) && last.start < to)
        extent_punch(fs, inode, last.start, to);
    store_be(value, from, 8);
    store_be(value + 8, to, 8);
    meta_put(fs->meta, key_numbered(KEY_CLEARING, inode->number), span_of(value, sizeof(value)));
    session_record_features(fs->meta);
    remember(fs, inode->number, from, to);
}

bool clearing_is_under_way(const struct fs *fs, uint64_t inode)
{
    return fs->clearings.count && map_get(&fs->clearings, KEY_OF(inode));
}

int clearing_finish(struct fs *fs, uint64_t inode)
{
    while (clearing_is_under_way(fs, inode)) {
        struct clearing *clearing = map_get(&fs->clearings, KEY_OF(inode));
        if (clearing->is_taken) {
            cond_wait(&fs->reaped, &fs->meta->lock);
            continue;
        }
        clearing->is_taken = true;
        bool done = inode_drop_extents(fs, inode, clearing->from, clearing->to);
        clearing->is_taken = false;
        if (!done)
            return -ENOSPC;
        meta_delete(fs->meta, key_numbered(KEY_CLEARING, inode));
        session_record_features(fs->meta);
        free(map_remove(&fs->clearings, KEY_OF(inode)));
    }
    return 0;
}

int clearing_admit_change(struct fs *fs, uint64_t inode, enum change_kind kind, uint64_t more)
{
    int error = fs_admit_change(fs, inode, kind, more);

    while (!error && clearing_is_under_way(fs, inode)) {
        error = clearing_finish(fs, inode);
        if (!error)
            error = fs_admit_change(fs, inode, kind, more);
    }
    return error;
}

void clearings_finish(struct fs *fs)
{
    for (struct scan scan = scan_under(key_of(KEY_CLEARING));
         fs->clearings.count && scan_next(fs->meta->index, &scan);)
        (void)clearing_finish(fs, key_number(&scan.key, 0)); /* The next round tries again. */
}
