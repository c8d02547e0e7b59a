#include "fs/state.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "fs/entry.h"
#include "fs/extent.h"
#include "meta/presence.h"
#include "store/commit.h"
#include "store/space.h"

#define BYTES_PER_FILE 512 /* Of metadata, for guessing how many more would fit. */

struct fs *fs_open(struct store *store)
{
    struct fs *fs = xcalloc(1, sizeof(*fs));
    struct scan scan = scan_under(key_of(KEY_INODE));
    struct inode inode;

    fs->meta = store->meta;
    fs->store = store;
    cond_init(&fs->reaped);
    while (scan_next(fs->meta->index, &scan)) {
        fs->inodes++;
        if (inode_decode(key_number(&scan.key, 0), scan.value, &inode) && inode.links == 0)
            ARRAY_PUSH(fs->unlinked, inode.number);
    }
    extents_derive_backrefs(fs);
    entries_derive_cookies(fs);
    reclaim_count(store);
    return fs;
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

static void note_held(struct span key, void *value, void *context)
{
    struct fs *fs = context;
    uint64_t number;

    memcpy(&number, key.data, sizeof(number));
    ARRAY_PUSH(fs->unlinked, number);
}

void fs_reap_unlinked(struct fs *fs, bool held_too)
{
    if (held_too && fs->held_unlinked)
        map_each(&fs->holds, note_held, fs);
    for (size_t i = 0; i < fs->unlinked.count; i++)
        if (held_too || !map_get(&fs->holds, KEY_OF(fs->unlinked.items[i])))
            inode_reap_if_unlinked(fs, fs->unlinked.items[i]);
    fs->unlinked.count = 0;
}

void fs_free(struct fs *fs)
{
    if (!fs)
        return;
    map_clear(&fs->holds, free);
    free(fs->unlinked.items);
    cond_destroy(&fs->reaped);
    free(fs);
}

void fs_lock(struct fs *fs)
{
    mutex_lock(&fs->meta->lock);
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

static int admit_once(struct fs *fs, enum change_kind kind)
{
    int error = store_writable(fs->store);

    fs->store->last_used_at = clock_now();
    if (!error)
        error = store_throttle(fs->store);
    if (error || kind != CHANGE_GROWING)
        return error == -ENOSPC && kind == CHANGE_FREEING ? 0 : error;
    error = space_admit(fs->store, BYTES_PER_FILE);
    return error == -ENOSPC && fs_await_deletes(fs) ? space_admit(fs->store, BYTES_PER_FILE)
                                                    : error;
}

int fs_admit_change(struct fs *fs, enum change_kind kind)
{
    struct attempt attempt = presence_attempt(fs->meta);
    int error;

    do
        error = fs->read_only ? -EROFS : admit_once(fs, kind);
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

int fs_sync(struct fs *fs)
{
    int error;

    fs_lock(fs);
    struct attempt attempt = presence_attempt(fs->meta);
    do
        error = store_commit(fs->store);
    while (error == -EIO && presence_await_slow(fs->meta, &attempt));
    /* A change that raced with the pool's stopping is in no commit. */
    return (int)fs_unlock(fs, fs->meta->stopped && fs->store->running ? -EIO : error);
}

void fs_statfs(struct fs *fs, struct statvfs *out)
{
    const unsigned block = 4096;

    fs_lock(fs);
    uint64_t available = space_available(fs->store), used = space_used(fs->store);
    *out = (struct statvfs){.f_bsize = block,
                            .f_frsize = block,
                            .f_blocks = available / block + howmany(used, block),
                            .f_bfree = available / block,
                            .f_bavail = available / block,
                            .f_files = fs->inodes + available / BYTES_PER_FILE,
                            .f_ffree = available / BYTES_PER_FILE,
                            .f_favail = available / BYTES_PER_FILE,
                            .f_namemax = FS_NAME_LIMIT};
    fs_unlock(fs, 0);
}
