#include "fs/read.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/thread.h"
#include "fs/lookahead.h"
#include "fs/snapshots.h"
#include "meta/presence.h"
#include "store/write.h"

/* Fills in holes and unsealed bytes at once. Waits, in a snapshot, which may have many layers. */
static void gather(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to, uint8_t *out,
                   struct gathering *gathering)
{
    struct extent extent;
    uint64_t at = from;

    for (; extent_find_within(fs, inode, at, to, &extent); at = extent.start + extent.length) {
        struct unsealed *unsealed = unsealed_find(fs->store, extent.segment);
        memset(out + (at - from), 0, extent.start - at);
        if (unsealed && extent.offset + extent.length <= unsealed->length)
            unsealed_read(unsealed, extent.offset, extent.length, out + (extent.start - from));
        else
            gathering_add(fs, gathering, extent, HOLD_TO_READ);
        if (snapshot_of(inode) && extent.start + extent.length < to)
            meta_breathe(fs->meta);
    }
    memset(out + (at - from), 0, to - at);
}

void fs_return_loans(struct fs_loans *loans)
{
    for (size_t i = 0; i < loans->count; i++)
        blob_drop(loans->parts[i].owner);
    *loans = (struct fs_loans){0};
}

/* For the bytes at `at` in the result. Takes over the loan. */
static void deliver(struct loan loan, size_t at, uint8_t *out, struct fs_loans *loans)
{
    if (loans && loans->size == at && loans->count < FS_MOST_LOANS) {
        loans->parts[loans->count++] = loan;
        loans->size += loan.bytes.size;
    } else {
        memcpy(out + at, loan.bytes.data, loan.bytes.size);
        blob_drop(loan.owner);
    }
}

/* Leaves in the slices only what was not unpacked ahead. `out` stands for `from`. Waits. */
static void take_unpacked(struct gathering *gathering, uint64_t from, uint8_t *out,
                          struct fs_loans *loans)
{
    FOR_EACH_ITEM(slice, gathering->slices)
        for (struct extent *rest = &slice->extent; slice->hold && rest->length;) {
            struct loan loan = unpackers_take(slice->hold, rest->offset, rest->length);
            if (!loan.owner)
                break;
            uint32_t taken = (uint32_t)loan.bytes.size;
            deliver(loan, rest->start - from, out, loans);
            rest->start += taken;
            rest->offset += taken;
            rest->length -= taken;
        }
}

/* `out` stands for the start of the slice. */
static bool read_slice(const struct slice *slice, uint8_t *out, range_list *lost)
{
    const struct extent *extent = &slice->extent;
    range_list in_segment = {0};

    if (!slice->hold)
        range_append(&in_segment, extent->offset, extent->length);
    else if (unpack_read(slice->hold, extent->offset, extent->length, out, &in_segment) == 0)
        return true;
    FOR_EACH_ITEM(range, in_segment) {
        memset(out + (range->offset - extent->offset), 0, range->length);
        if (lost)
            range_append(lost, extent->start + range->offset - extent->offset, range->length);
    }
    free(in_segment.items);
    return false;
}

/* Waits. */
static ssize_t read_once(struct fs *fs, uint64_t number, struct fs_reader *reader, uint64_t offset,
                         size_t size, uint8_t *out, range_list *lost, struct fs_loans *loans)
{
    struct gathering now = {0}, ahead = {0};
    struct inode inode;
    bool whole = true;
    int error = inode_get_file(fs, number, &inode);

    if (!error && reader && reader->generation && reader->generation != inode.generation)
        return -ESTALE;
    if (error || offset >= inode.size)
        return error;
    size = MIN(size, inode.size - offset);
    inode_note_access(fs, &inode);
    gather(fs, number, offset, offset + size, out, &now);
    if (reader && reader->streaming)
        take_unpacked(&now, offset, out, loans);
    if (snapshot_of(number) && !snapshot_by_id(fs, snapshot_of(number))) {
        gathering_release(&now);
        return -ESTALE;
    }
    if (reader)
        lookahead_plan(fs, &inode, reader, (struct range){offset, size}, &now, &ahead);
    bool is_random = reader && lookahead_is_random(reader, &inode);
    int64_t started_at = fs->store->last_used_at = clock_now();
    mutex_unlock(&fs->meta->lock);

    gathering_fetch(&now);
    gathering_fetch(&ahead);
    if (is_random && now.holds.count)
        hold_warm_tables(now.holds.items[0]);
    FOR_EACH_ITEM(slice, now.slices)
        whole &= read_slice(slice, out + (slice->extent.start - offset), lost);

    fs_lock(fs);
    if (reader)
        reader->was_slow = clock_now() > started_at + SEEKING_DELAY;
    gathering_release(&now);
    gathering_release(&ahead);
    return whole || lost ? (ssize_t)size : -EIO;
}

static ssize_t read_patiently(struct fs *fs, uint64_t inode, struct fs_reader *reader,
                              uint64_t offset, size_t size, uint8_t *out, range_list *lost,
                              struct fs_loans *loans)
{
    ssize_t result;

    fs_lock(fs);
    struct attempt attempt = presence_attempt(fs->meta);
    do {
        result = read_once(fs, inode, reader, offset, size, out, lost, loans);
        if (result < 0 && loans)
            fs_return_loans(loans);
    } while (result == -EIO && presence_await_slow(fs->meta, &attempt));
    result = fs_unlock(fs, result);
    if (result < 0 && loans)
        fs_return_loans(loans);
    return result;
}

ssize_t fs_salvage(struct fs *fs, uint64_t inode, struct fs_reader *reader, uint64_t offset,
                   size_t size, uint8_t *out, range_list *lost)
{
    return read_patiently(fs, inode, reader, offset, size, out, lost, NULL);
}

ssize_t fs_borrow(struct fs *fs, uint64_t inode, struct fs_reader *reader, uint64_t offset,
                  size_t size, uint8_t *out, struct fs_loans *loans)
{
    *loans = (struct fs_loans){0};
    return read_patiently(fs, inode, reader, offset, size, out, NULL, loans);
}

int fs_open_file(struct fs *fs, uint64_t number, struct fs_reader *reader)
{
    struct inode inode;

    fs_lock(fs);
    int error = inode_get(fs, number, &inode);
    reader->generation = error ? 0 : inode.generation;
    return (int)fs_unlock(fs, error);
}

ssize_t fs_read(struct fs *fs, uint64_t inode, struct fs_reader *reader, uint64_t offset,
                size_t size, uint8_t *out)
{
    return fs_salvage(fs, inode, reader, offset, size, out, NULL);
}

void fs_release(struct fs *fs, uint64_t inode, struct fs_reader *reader)
{
    fs_lock(fs);
    lookahead_end(fs, reader);
    unsealed_disown(fs->store, inode);
    fs_unlock(fs, 0);
}

static int64_t seek_data(struct fs *fs, uint64_t number, uint64_t offset, uint64_t size)
{
    struct inode inode;
    struct extent extent;

    for (;;) {
        uint64_t horizon = extent_horizon(fs, number, offset, size);
        if (extent_find_within(fs, number, offset, horizon, &extent))
            return (int64_t)extent.start;
        if (horizon == size)
            return -ENXIO;
        offset = horizon;
        meta_breathe(fs->meta);
        int error = inode_get(fs, number, &inode);
        if (error)
            return error;
    }
}

int64_t fs_seek(struct fs *fs, uint64_t number, uint64_t offset, int whence)
{
    struct inode inode;
    struct extent extent;

    if (whence != SEEK_DATA && whence != SEEK_HOLE)
        return -EINVAL;
    fs_lock(fs);
    int error = inode_get_file(fs, number, &inode);
    if (error || offset >= inode.size)
        return fs_unlock(fs, error ? error : -ENXIO);
    if (whence == SEEK_DATA)
        return fs_unlock(fs, seek_data(fs, number, offset, inode.size));
    for (size_t seen = 1;
         extent_find_within(fs, number, offset, extent_horizon(fs, number, offset, inode.size),
                            &extent) &&
         extent.start == offset;
         seen++) {
        offset += extent.length;
        if (snapshot_of(number) || seen % fs->meta->thresholds.many_extents == 0)
            meta_breathe(fs->meta);
    }
    error = inode_get(fs, number, &inode);
    return fs_unlock(fs, error ? error : (int64_t)offset);
}
