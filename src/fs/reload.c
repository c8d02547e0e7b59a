#include "fs/reload.h"

#include <errno.h>
#include <string.h>

#include "fs/entry.h"
#include "fs/snapshots.h"

struct comparison {
    struct fs *fresh, *old;
    stale_list *stale;
    uint64_t highest;
    unsigned unlinked;
    bool clashes;
};

static bool has_record(struct fs *fs, struct key key, struct span value)
{
    struct span found;

    return meta_get(fs->meta, key, &found) && span_equal(found, value);
}

static void note_names_not_in(struct fs *from, struct fs *other, uint64_t directory,
                              stale_list *stale)
{
    struct scan scan = scan_under(key_numbered(KEY_ENTRY, directory));
    char name[FS_NAME_LIMIT + 1];

    while (scan_next(from->meta->index, &scan))
        if (!has_record(other, scan.key, scan.value) && key_name(&scan.key, name, sizeof(name)))
            ARRAY_PUSH(*stale, (struct stale){directory, xstrdup(name)});
}

/* Every change to an inode's bytes, names or attributes changes its record. */
static void compare(uint64_t number, void *context)
{
    struct comparison *comparison = context;
    struct inode before, after;
    struct span record;
    if (index_error(comparison->old->meta->index))
        ARRAY_PUSH(*comparison->stale, (struct stale){number, NULL});
    if (snapshot_of(number)) {
        if (inode_get(comparison->old, number, &before) == 0 &&
            inode_get(comparison->fresh, number, &after) == 0 &&
            after.generation != before.generation) {
            comparison->clashes = true;
            ARRAY_PUSH(*comparison->stale, (struct stale){number, NULL});
        }
        return;
    }
    bool remains = inode_get(comparison->fresh, number, &after) == 0;
    comparison->highest = MAX(comparison->highest, number);
    comparison->unlinked += remains && after.links == 0;
    if (!meta_get(comparison->old->meta, key_numbered(KEY_INODE, number), &record) ||
        !inode_decode(number, record, &before) ||
        has_record(comparison->fresh, key_numbered(KEY_INODE, number), record))
        return;
    comparison->clashes |= remains && after.generation != before.generation;
    ARRAY_PUSH(*comparison->stale, (struct stale){number, NULL});
    note_names_not_in(comparison->old, comparison->fresh, number, comparison->stale);
    note_names_not_in(comparison->fresh, comparison->old, number, comparison->stale);
}

int fs_reload(struct fs *fresh, struct fs *old, stale_list *stale)
{
    struct comparison comparison = {.fresh = fresh, .old = old, .stale = stale};

    fs_lock(old);
    fs_lock(fresh);
    if (!holds_find(&old->holds, ROOT_INODE))
        compare(ROOT_INODE, &comparison);
    holds_each(&old->holds, compare, &comparison);
    comparison.clashes &=
        !fresh->meta->follows; /* Its readers go by generations: see fs_open_file. */
    if (!comparison.clashes) {
        fresh->holds = old->holds;
        old->holds = (struct holds){0};
        fresh->held_unlinked = comparison.unlinked;
        fresh->lookahead.streams = old->lookahead.streams;
        fresh->atime_rule = old->atime_rule;
        fresh->read_only = old->read_only;
        /* The old reading may have shown a commit that never counted. */
        if (comparison.highest >= meta_counter(fresh->meta, COUNTER_NEXT_INODE))
            meta_set_counter(fresh->meta, COUNTER_NEXT_INODE, comparison.highest + 1);
    }
    fs_unlock(fresh, 0);
    fs_unlock(old, 0);
    return comparison.clashes ? -ESTALE : 0;
}

void stale_list_free(stale_list *stale)
{
    FOR_EACH_ITEM(item, *stale)
        free(item->name);
    free(stale->items);
}
