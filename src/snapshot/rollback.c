#include "snapshot/rollback.h"

#include <errno.h>

#include "base/clock.h"
#include "fs/derive.h"
#include "fs/entry.h"
#include "fs/layers.h"
#include "fs/scatter.h"
#include "meta/session.h"
#include "snapshot/changes.h"
#include "snapshot/snapshot.h"
#include "store/records.h"
#include "store/write.h"

#define EXTENTS_AT_ONCE 512
#define PAUSES_PER_ADMISSION 16

struct rollback {
    struct fs *fs;
    uint32_t target, present;
    uint64_t next_inode; /* The target's. */
    struct progress progress;
    uint64_t done;
};

static uint64_t bytes_from(struct fs *fs, struct key first)
{
    uint64_t bytes = 0;

    for (struct scan scan = scan_from(first, 1); scan_next(fs->meta->index, &scan);) {
        bytes += scan.key.size + scan.value.size;
        meta_breathe(fs->meta);
    }
    return bytes;
}

/* Appending saves nothing, and saved pieces are joined, so these may be far more than were saved.
 */
static uint64_t bytes_of_changed_maps(struct fs *fs, uint32_t target)
{
    uint64_t extents = 0;

    for (struct change_walk walk = change_walk(target, 0, KEY_INODE); change_next(fs, &walk);
         meta_breathe(fs->meta)) {
        uint64_t number = key_number(&walk.key, 0);
        for (struct scan scan = scan_from(extent_key(number, 0), 9);
             scan_next(fs->meta->index, &scan); meta_breathe(fs->meta)) {
            struct extent extent = extent_decode(&scan.key, scan.value);
            struct stretch first = layers_look_saved(fs, number_in(target, number), extent.start,
                                                     extent.start + extent.length);
            extents += first.layer || first.end < extent.start + extent.length;
        }
    }
    return extents * (EXTENT_BYTES + EXTENT_DELETION_BYTES);
}

/* Each record that it puts back, or takes away, is written once and saved once. */
static uint64_t journal_bytes_needed(struct fs *fs, uint32_t target, uint64_t next_inode)
{
    static const enum key_kind kinds[] = {KEY_INODE, KEY_ENTRY, KEY_EXTENT, KEY_XATTR, KEY_TARGET};
    uint64_t bytes = bytes_from(fs, key_numbered(KEY_SAVED, target)) +
                     bytes_from(fs, extent_key(number_in(target, 0), 0));

    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        bytes += bytes_from(fs, key_numbered(kinds[i], next_inode));
    return 2 * bytes + bytes_of_changed_maps(fs, target);
}

int rollback_begin(struct fs *fs, uint32_t target)
{
    uint64_t bytes = journal_bytes_needed(fs, target, snapshot_by_id(fs, target)->next_inode);
    int result = admit_journal(fs->store, JOURNAL_FOR_GROWTH, bytes);

    if (!result)
        result = snapshot_take(fs, NULL, SNAPSHOT_ASKED_FOR, clock_wall());
    if (result < 0)
        return result;
    meta_set_counter(fs->meta, COUNTER_ROLLBACK, target);
    session_record_features(fs->meta);
    return result;
}

/* If commits are failing, the changes just wait. */
static void pause_for_commits(struct rollback *rollback)
{
    struct store *store = rollback->fs->store;

    /* Admission is what makes a checkpoint when the journal's room runs out. */
    if (store->running && store_throttle(store) == 0 && rollback->done % PAUSES_PER_ADMISSION == 0)
        (void)admit_journal(store, JOURNAL_FOR_FREEING, 4 * KIB);
    progress_show(rollback->progress, "rolling back", rollback->done++, 0);
}

static void derive_live(struct fs *fs, const struct key *key, int sign)
{
    struct buffer value = {0};
    struct span found;

    if (!meta_get(fs->meta, *key, &found))
        return;
    put_bytes(&value, found.data, found.size);
    if (sign < 0)
        record_delete(fs, *key);
    derive_record(fs, key, buffer_span(&value), sign);
    buffer_free(&value);
}

static void remove_record(struct fs *fs, const struct key *key)
{
    derive_live(fs, key, -1);
}

static void restore_record(struct rollback *rollback, const struct key *key)
{
    struct saved wanted = saved_get(rollback->fs, rollback->target, key);
    struct buffer value = {0};

    if (wanted.exists)
        put_bytes(&value, wanted.value.data, wanted.value.size);
    remove_record(rollback->fs, key);
    if (wanted.exists)
        record_put(rollback->fs, *key, buffer_span(&value));
    derive_live(rollback->fs, key, 1);
    buffer_free(&value);
}

static void clear_range(struct rollback *rollback, struct inode *inode, uint64_t from, uint64_t to)
{
    while (extents_drop(rollback->fs, inode, from, to, EXTENTS_AT_ONCE)) {
        inode_save(rollback->fs, inode);
        pause_for_commits(rollback);
    }
}

static void remove_inode(struct rollback *rollback, uint64_t number)
{
    struct key key = key_numbered(KEY_INODE, number);
    struct inode inode;

    if (inode_get(rollback->fs, number, &inode) == 0)
        clear_range(rollback, &inode, 0, UINT64_MAX);
    remove_record(rollback->fs, &key);
    scatter_forget(rollback->fs, number);
}

static void restore_bytes(struct rollback *rollback, struct inode *inode)
{
    uint64_t source = number_in(rollback->target, inode->number), count = 0;
    struct fs *fs = rollback->fs;
    struct stretch stretch;

    for (uint64_t at = 0; at < FS_SIZE_LIMIT; at = stretch.end) {
        stretch = layers_look_saved(fs, source, at, FS_SIZE_LIMIT);
        if (stretch.layer && !stretch.has_data)
            clear_range(rollback, inode, at, stretch.end);
        /* With no wait, in which upkeep could move it. */
        if (stretch.layer && stretch.has_data) {
            extent_set(fs, inode, stretch.extent);
            segment_recount_later(fs->store, stretch.extent.segment);
        }
        if (++count % EXTENTS_AT_ONCE == 0) {
            inode_save(fs, inode);
            pause_for_commits(rollback);
        }
    }
}

static void restore_inode(struct rollback *rollback, const struct key *key)
{
    struct saved wanted = saved_get(rollback->fs, rollback->target, key);
    uint64_t number = key_number(key, 0);
    struct inode inode, live;

    /* One that had no name was only waiting to be closed. */
    if (!wanted.exists || !inode_decode(number, wanted.value, &inode) || !inode.links) {
        remove_inode(rollback, number);
        return;
    }
    inode.stored = inode_get(rollback->fs, number, &live) ? 0 : live.stored;
    restore_record(rollback, key);
    if (S_ISREG(inode.mode))
        restore_bytes(rollback, &inode);
    inode_save(rollback->fs, &inode);
}

static void withdraw(struct rollback *rollback, const struct key *key)
{
    if (change_is_real(rollback->fs, rollback->target, 0, key))
        remove_record(rollback->fs, key);
}

/* A name, an attribute or a link's target. An inode that stays away gets none. */
static void restore_detail(struct rollback *rollback, const struct key *key)
{
    if (meta_get(rollback->fs->meta, key_numbered(KEY_INODE, key_number(key, 0)), NULL) &&
        change_is_real(rollback->fs, rollback->target, 0, key))
        restore_record(rollback, key);
}

static void for_each_change(struct rollback *rollback, enum key_kind kind,
                            void (*undo)(struct rollback *rollback, const struct key *key))
{
    for (struct change_walk walk = change_walk(rollback->target, rollback->present, kind);
         change_next(rollback->fs, &walk); pause_for_commits(rollback))
        undo(rollback, &walk.key);
}

static void remove_newcomers(struct rollback *rollback, enum key_kind kind)
{
    for (struct scan scan = scan_from(key_numbered(kind, rollback->next_inode), 1);
         scan_next(rollback->fs->meta->index, &scan); pause_for_commits(rollback))
        if (kind == KEY_INODE)
            remove_inode(rollback, key_number(&scan.key, 0));
        else
            remove_record(rollback->fs, &scan.key);
}

static void undo_all(struct rollback *rollback)
{
    static const enum key_kind details[] = {KEY_ENTRY, KEY_XATTR, KEY_TARGET};

    /* All go before any comes back, since a name may have passed its cookie to another. */
    for (size_t i = 0; i < COUNT_OF(details); i++) {
        remove_newcomers(rollback, details[i]);
        for_each_change(rollback, details[i], withdraw);
    }
    remove_newcomers(rollback, KEY_INODE);
    for_each_change(rollback, KEY_INODE, restore_inode);
    for (size_t i = 0; i < COUNT_OF(details); i++)
        for_each_change(rollback, details[i], restore_detail);
}

int rollback_finish(struct fs *fs, struct progress progress)
{
    uint64_t id = meta_counter(fs->meta, COUNTER_ROLLBACK);
    const struct snapshot *target = snapshot_by_id(fs, (uint32_t)id);

    if (!id)
        return 0;
    if (target)
        undo_all(&(struct rollback){fs, target->id, fs->snapshots.newest, target->next_inode,
                                    progress, 0});
    meta_set_counter(fs->meta, COUNTER_ROLLBACK, 0);
    session_record_features(fs->meta);
    return fs->store->running ? store_commit(fs->store) : index_error(fs->meta->index);
}
