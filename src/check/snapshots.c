/* What snapshots have saved makes sense, and belongs to a snapshot that is on record. */
#include "check/tree.h"

#include <inttypes.h>

#include "base/clock.h"
#include "fs/entry.h"
#include "fs/extent.h"
#include "fs/saved.h"

static void drop_malformed_snapshots(struct fs *fs, struct report *report)
{
    struct snapshot snapshot;

    for (struct scan scan = scan_under(key_of(KEY_SNAPSHOT)); scan_next(fs->meta->index, &scan);) {
        if (snapshot_decode(&scan.key, scan.value, &snapshot)) {
            free(snapshot.name);
            continue;
        }
        report_add(report, PROBLEM_RECORD_MALFORMED, NULL, "snapshot %" PRIu64,
                   key_number(&scan.key, 0));
        meta_delete(fs->meta, scan.key);
    }
}

/* It may hold the only copy of some file, and earlier snapshots see through it. */
static void ensure_recorded(struct fs *fs, uint32_t id, struct report *report)
{
    size_t place = snapshots_place(fs, id);
    const struct snapshot *next =
        place < fs->snapshots.table.count ? &fs->snapshots.table.items[place] : NULL;

    if (next && next->id == id)
        return;
    report_add(report, PROBLEM_SNAPSHOT_MISSING, NULL, "snapshot %" PRIu32, id);
    snapshots_save(
        fs, (struct snapshot){.id = id,
                              .generation = (uint32_t)fs->meta->epoch.counter,
                              .time = clock_wall(),
                              .next_inode = next ? next->next_inode
                                                 : meta_counter(fs->meta, COUNTER_NEXT_INODE),
                              .name = xasprintf("recovered-%" PRIu32, id)});
}

static bool is_sound(const struct key *key, const struct saved *saved)
{
    struct inode inode;
    struct entry entry;

    return !saved->exists || (key->bytes[0] == KEY_INODE   ? inode_decode(0, saved->value, &inode)
                              : key->bytes[0] == KEY_ENTRY ? entry_decode(saved->value, &entry)
                                                           : true);
}

static void check_saved_records(struct fs *fs, struct report *report)
{
    struct saved saved;
    struct key key;

    for (struct scan scan = scan_under(key_of(KEY_SAVED)); scan_next(fs->meta->index, &scan);) {
        bool decodes = saved_decode(&scan.key, scan.value, &key, &saved);
        if (decodes && is_sound(&key, &saved)) {
            ensure_recorded(fs, saved.snapshot, report);
            continue;
        }
        report_add(report, PROBLEM_RECORD_MALFORMED, NULL,
                   "a record that snapshot %" PRIu64 " saved", key_number(&scan.key, 0));
        if (decodes)
            saved_delete(fs, saved.snapshot, &key);
        else
            meta_delete(fs->meta, scan.key);
    }
}

/* Without its inode, a layer would be passed over. */
static void check_layer(struct fs *fs, uint64_t number, struct report *report)
{
    struct key key = key_numbered(KEY_INODE, live_number(number));
    uint64_t stored = 0, end = check_extent_map(fs, number, &stored, report);
    struct saved saved = saved_get(fs, snapshot_of(number), &key);
    struct inode inode;
    bool is_file = saved.exists && inode_decode(0, saved.value, &inode) && S_ISREG(inode.mode);

    if (!end || (is_file && saved.snapshot == snapshot_of(number) && end <= inode.size))
        return;
    if (!is_file)
        inode = (struct inode){.mode = S_IFREG | 0600, .links = 1, .stored = stored};
    report_add(report,
               is_file && saved.snapshot == snapshot_of(number) ? PROBLEM_EXTENT_PAST_END
                                                                : PROBLEM_INODE_MISSING,
               NULL, "inode %" PRIu64 " of snapshot %" PRIu32, live_number(number),
               snapshot_of(number));
    inode.size = MAX(inode.size, end);
    struct buffer value = inode_encode(&inode);
    saved_put(
        fs, &key,
        &(struct saved){.snapshot = snapshot_of(number),
                        .exists = true,
                        .value = buffer_span(&value),
                        .limit = saved.snapshot == snapshot_of(number) ? saved.limit : inode.size});
    buffer_free(&value);
}

static void check_layers(struct fs *fs, struct report *report)
{
    struct scan scan = scan_under(key_of(KEY_SAVED_EXTENT));

    for (uint64_t last = 0; scan_next(fs->meta->index, &scan); last = key_number(&scan.key, 0)) {
        uint64_t number = key_number(&scan.key, 0);
        if (!snapshot_of(number) || !live_number(number)) {
            report_add(report, PROBLEM_RECORD_MALFORMED, NULL, "a saved extent of inode %" PRIu64,
                       number);
            meta_delete(fs->meta, scan.key);
        } else if (number != last) {
            ensure_recorded(fs, snapshot_of(number), report);
            check_layer(fs, number, report);
        }
    }
}

static void check_saved_entries(struct fs *fs, uint32_t id, struct report *report)
{
    struct saved saved;
    struct entry entry;
    struct inode inode;
    struct key key;

    for (struct scan scan = saved_scan(id, KEY_ENTRY); scan_next(fs->meta->index, &scan);) {
        if (!saved_decode(&scan.key, scan.value, &key, &saved) || !saved.exists ||
            !entry_decode(saved.value, &entry) ||
            (entry.inode < INODE_LIMIT && inode_get(fs, number_in(id, entry.inode), &inode) == 0))
            continue;
        report_add(report, PROBLEM_ENTRY_DANGLING, NULL,
                   "a name in directory %" PRIu64 " of snapshot %" PRIu32, key_number(&key, 0), id);
        saved_delete(fs, id, &key);
        saved_put(fs, &key, &(struct saved){.snapshot = id});
    }
}

static void raise_counter(struct fs *fs, enum counter counter, uint64_t least, const char *what,
                          struct report *report)
{
    if (meta_counter(fs->meta, counter) >= least)
        return;
    report_add(report, PROBLEM_COUNTER_LOW, NULL, "the next %s", what);
    meta_set_counter(fs->meta, counter, least);
}

void check_snapshots(struct fs *fs, struct report *report)
{
    drop_malformed_snapshots(fs, report);
    check_saved_records(fs, report);
    check_layers(fs, report);
    FOR_EACH_ITEM(snapshot, fs->snapshots.table) {
        if (!snapshot->is_deleted)
            check_saved_entries(fs, snapshot->id, report);
        raise_counter(fs, COUNTER_NEXT_INODE, snapshot->next_inode, "inode", report);
    }
    if (fs->snapshots.table.count)
        raise_counter(fs, COUNTER_LAST_SNAPSHOT,
                      fs->snapshots.table.items[fs->snapshots.table.count - 1].id, "snapshot",
                      report);
}
