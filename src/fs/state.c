#include "fs/state.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "fs/clearing.h"
#include "fs/extent.h"
#include "fs/snapshots.h"
#include "meta/presence.h"
#include "store/space.h"
#include "store/write.h"

#define BYTES_PER_FILE 320 /* Of metadata, for guessing how many more would fit. */

#define COST_OF_SAVING 4 /* Times what a change alone takes of the journal. */

/* NOLINTNEXTLINE(misc-redundant-expression): two headers must agree. */
static_assert(SNAPSHOTS_INODE == INODE_LIMIT, "it is no inode of the first snapshot");

struct fs *fs_open(struct store *store)
{
    struct fs *fs = xcalloc(1, sizeof(*fs));

    fs->meta = store->meta;
    fs->store = store;
    store->redirect = extents_redirect;
    store->redirect_context = fs;
    cond_init(&fs->reaped);
    clearings_load(fs);
    snapshots_load(fs);
    return fs;
}

void fs_settle(struct fs *fs, int64_t deadline)
{
    for (struct scan scan = scan_under(key_of(KEY_NAMELESS)); scan_next(fs->meta->index, &scan);)
        ARRAY_PUSH(fs->unlinked, key_number(&scan.key, 0));
    liveness_count_until(fs->store, deadline);
}

void fs_format(struct meta *meta, uid_t owner, gid_t group)
{
    struct fs fs = {.meta = meta};
    struct inode root = inode_new(&fs, S_IFDIR | 0755);

    root.uid = owner;
    root.gid = group;
    root.parent = root.number;
    inode_save(&fs, &root);
}

static void note_held(uint64_t number, void *context)
{
    struct fs *fs = context;

    ARRAY_PUSH(fs->unlinked, number);
}

void fs_reap_unlinked(struct fs *fs, bool held_too)
{
    if (fs->meta->writable)
        clearings_finish(fs);
    if (held_too && fs->held_unlinked)
        holds_each(&fs->holds, note_held, fs);
    /* One that still finds no room goes on the new list. */
    __typeof__(fs->unlinked) due = fs->unlinked;
    fs->unlinked = (__typeof__(due)){0};
    FOR_EACH_ITEM(number, due)
        if (held_too || !holds_find(&fs->holds, *number))
            inode_reap_if_unlinked(fs, *number);
    free(due.items);
}

void fs_free(struct fs *fs)
{
    if (!fs)
        return;
    holds_clear(&fs->holds);
    map_clear(&fs->clearings, free);
    snapshots_free(fs);
    free(fs->unlinked.items);
    cond_destroy(&fs->reaped);
    free(fs);
}

void fs_lock(struct fs *fs)
{
    if (!mutex_try_lock(&fs->meta->lock)) {
        fs->meta->askers++;
        mutex_lock(&fs->meta->lock);
        fs->meta->askers--;
    }
    fs->meta->asked_at = clock_now();
}

int64_t fs_unlock(struct fs *fs, int64_t result)
{
    int error = index_error(fs->meta->index);

    mutex_unlock(&fs->meta->lock);
    return error ? error : result;
}

bool fs_await_deletes(struct fs *fs)
{
    /* The kernel lets go of a deleted file a moment after unlink(2) has returned. */
    int64_t deadline = fs->unlinked_at + fs->meta->tick / 2;

    while (fs->reaping || (fs->held_unlinked && clock_now() < deadline))
        cond_wait_until(&fs->reaped, &fs->meta->lock, clock_now() + fs->meta->tick / 8);
    return clock_now() < fs->reaped_at + fs->meta->tick;
}

static int find_room(struct fs *fs, enum change_kind kind, uint64_t bytes)
{
    static const enum journal_use uses[] = {[CHANGE_FREEING] = JOURNAL_FOR_FREEING,
                                            [CHANGE_IN_PLACE] = JOURNAL_FOR_CHANGES,
                                            [CHANGE_MAPPING] = JOURNAL_FOR_GROWTH,
                                            [CHANGE_GROWING] = JOURNAL_FOR_GROWTH};
    int error = kind == CHANGE_GROWING ? admit_data(fs->store, BYTES_PER_FILE) : 0;

    return error ? error : admit_journal(fs->store, uses[kind], bytes);
}

static int admit_once(struct fs *fs, enum change_kind kind, uint64_t bytes)
{
    int error = store_writable(fs->store);

    fs->store->last_used_at = clock_now();
    if (!error)
        error = store_throttle(fs->store);
    if (error && (error != -ENOSPC || kind != CHANGE_FREEING))
        return error;
    error = find_room(fs, kind, bytes);
    return error == -ENOSPC && fs_await_deletes(fs) ? find_room(fs, kind, bytes) : error;
}

int fs_admit_change(struct fs *fs, uint64_t inode, enum change_kind kind, uint64_t more)
{
    struct attempt attempt = presence_attempt(fs->meta);
    uint64_t bytes = BYTES_PER_FILE + more;
    int error;

    /* It frees nothing, so it must leave the room that deleting a snapshot takes (invariant 21). */
    if (snapshots_may_hold(fs, inode)) {
        kind = MAX(kind, CHANGE_MAPPING);
        bytes *= COST_OF_SAVING;
    }

    do
        error = fs->read_only || snapshot_of(inode) ? -EROFS : admit_once(fs, kind, bytes);
    while (error == -EIO && presence_await_slow(fs->meta, &attempt));
    return error;
}

void fs_set_read_only(struct fs *fs, bool read_only)
{
    fs_lock(fs);
    fs->read_only = read_only;
    fs_unlock(fs, 0);
}

bool fs_is_read_only(struct fs *fs)
{
    fs_lock(fs);
    return fs_unlock(fs, fs->read_only) > 0;
}

bool fs_tidy(struct fs *fs)
{
    return mutex_try_lock(&fs->meta->lock) && fs_unlock(fs, index_tidy(fs->meta->index)) > 0;
}

int fs_sync(struct fs *fs)
{
    int error;

    fs_lock(fs);
    struct attempt attempt = presence_attempt(fs->meta);
    do
        error = store_sync(fs->store);
    while (error == -EIO && presence_await_slow(fs->meta, &attempt));
    /* A change that raced with the pool's stopping is in no commit. */
    return (int)fs_unlock(fs, fs->meta->stopped && fs->store->running ? -EIO : error);
}

void fs_statfs(struct fs *fs, struct statvfs *out)
{
    const unsigned block = 4096;

    fs_lock(fs);
    uint64_t available = space_available(fs->store), used = space_used(fs->store);
    uint64_t files =
        available ? space_journal_room(fs->store, JOURNAL_FOR_GROWTH) / BYTES_PER_FILE : 0;
    *out = (struct statvfs){.f_bsize = block,
                            .f_frsize = block,
                            .f_blocks = available / block + howmany(used, block),
                            .f_bfree = available / block,
                            .f_bavail = available / block,
                            .f_files = fs->inodes + files,
                            .f_ffree = files,
                            .f_favail = files,
                            .f_namemax = FS_NAME_LIMIT};
    fs_unlock(fs, 0);
}
