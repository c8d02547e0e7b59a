/* Changing a file's bytes. */
#include <errno.h>
#include <linux/falloc.h>

#include "fs/clearing.h"
#include "fs/extent.h"
#include "fs/scatter.h"
#include "fs/snapshots.h"
#include "meta/presence.h"
#include "store/read.h"
#include "store/space.h"
#include "store/write.h"

#define STREAMING_WRITE (128 * KIB)
#define STREAMING_SIZE MIB
#define MOST_AT_ONCE 512 /* Extents that one step of a write or a copy replaces, or adds. */
#define SAVED_AT_ONCE                                                                              \
    32 /* Of a snapshot's, each of which may take a search through many layers.                    \
        */
#define WORTH_A_RECORD (64 * KIB) /* A hole this large frees far more than its record takes. */

static bool is_too_large(uint64_t offset, uint64_t length)
{
    return offset > FS_SIZE_LIMIT || length > FS_SIZE_LIMIT - offset;
}

/* For a change that drops the extents in a range, and adds `added`. */
static int admit_file_change(struct fs *fs, enum change_kind kind, uint64_t number,
                             struct range dropped, uint64_t added, struct inode *inode)
{
    uint64_t count =
        extents_count(fs, number, dropped.offset, dropped.offset + dropped.length, MOST_AT_ONCE);
    int error = clearing_admit_change(fs, number, kind,
                                      count * EXTENT_DELETION_BYTES + added * EXTENT_BYTES);

    return error ? error : inode_get_file(fs, number, inode);
}

/* Returns how many of the bytes it wrote, which may be none. */
static ssize_t write_once(struct fs *fs, uint64_t number, uint64_t offset, struct span bytes)
{
    uint64_t changed_bytes = fs->meta->changed_bytes;
    struct inode inode;
    int error = inode_get_file(fs, number, &inode);

    if (error)
        return error;
    uint64_t replaced = offset < inode.size
                            ? extents_count(fs, number, offset, offset + bytes.size, MOST_AT_ONCE)
                            : 0;
    if (replaced == MOST_AT_ONCE)
        bytes.size = extents_limit(fs, number, offset, bytes.size, MOST_AT_ONCE);
    error = clearing_admit_change(fs, number, CHANGE_MAPPING, replaced * EXTENT_DELETION_BYTES);
    if (error)
        return error;
    struct append append = {.inode = number,
                            .file_offset = offset,
                            .streaming = bytes.size >= STREAMING_WRITE ||
                                         (offset == inode.size && offset >= STREAMING_SIZE),
                            .bytes = bytes};
    error = admit_append(fs->store, &append);
    if (error == -ENOSPC && fs_await_deletes(fs))
        error = admit_append(fs->store, &append);
    bool is_as_seen = changed_bytes == fs->meta->changed_bytes;
    if (!error && !is_as_seen)
        error = inode_get_file(fs, number, &inode);
    if (error || clearing_is_under_way(fs, number))
        return error;
    if (replaced || !is_as_seen)
        extent_punch(fs, &inode, offset, offset + bytes.size);
    while (append.bytes.size > 0) {
        struct placed placed = unsealed_append(fs->store, &append);
        if (!extent_add(fs, &inode,
                        (struct extent){offset, placed.length, placed.segment, placed.offset},
                        placed.follows))
            scatter_note(fs, &inode, placed.length);
        offset += placed.length;
    }
    inode.size = MAX(inode.size, offset);
    inode_stamp_modified(&inode);
    inode_save(fs, &inode);
    return (ssize_t)bytes.size;
}

ssize_t fs_write(struct fs *fs, uint64_t inode, uint64_t offset, struct span bytes)
{
    size_t done = 0;
    int error = is_too_large(offset, bytes.size) ? -EFBIG : 0;

    fs_lock(fs);
    struct attempt attempt = presence_attempt(fs->meta);
    while (!error && done < bytes.size) {
        size_t part = MIN(bytes.size - done, APPEND_LIMIT);
        ssize_t written = write_once(fs, inode, offset + done, span_of(bytes.data + done, part));
        error = (int)MIN(written, 0);
        done += (size_t)MAX(written, 0);
        if (error == -EIO && presence_await_slow(fs->meta, &attempt))
            error = 0;
    }
    return fs_unlock(fs, done ? (ssize_t)done : error);
}

static enum change_kind kind_of_punch(struct fs *fs, uint64_t number, uint64_t from, uint64_t to)
{
    struct extent extent;

    if (!extent_find(fs, number, from, &extent) || extent.start >= to)
        return CHANGE_IN_PLACE;
    if (to - from >= WORTH_A_RECORD)
        return CHANGE_FREEING;
    return extent.start < from && extent.start + extent.length > to ? CHANGE_MAPPING
                                                                    : CHANGE_IN_PLACE;
}

static int allocate(struct fs *fs, uint64_t number, int mode, uint64_t offset, uint64_t length)
{
    bool clears = mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE);
    struct range cleared = {offset, clears ? length : 0};
    struct inode inode;
    int error = admit_file_change(
        fs, clears ? kind_of_punch(fs, number, offset, offset + length) : CHANGE_IN_PLACE, number,
        cleared, 0, &inode);

    if (error)
        return error;
    if (clears)
        clearing_begin(fs, &inode, offset, offset + length);
    else if (length - MIN(length, inode.stored) > space_available(fs->store))
        return -ENOSPC;
    if (!(mode & FALLOC_FL_KEEP_SIZE))
        inode.size = MAX(inode.size, offset + length);
    inode_stamp_modified(&inode);
    inode_save(fs, &inode);
    (void)clearing_finish(fs,
                          number); /* The hole is there, whether or not there is room for this. */
    return 0;
}

int fs_fallocate(struct fs *fs, uint64_t inode, int mode, uint64_t offset, uint64_t length)
{
    int action = mode & ~FALLOC_FL_KEEP_SIZE;

    if (action && action != FALLOC_FL_ZERO_RANGE &&
        mode != (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE))
        return -EOPNOTSUPP;
    if (!length || is_too_large(offset, length))
        return length ? -EFBIG : -EINVAL;
    fs_lock(fs);
    int error = allocate(fs, inode, mode, offset, length);
    if (error == -ENOSPC && fs_await_deletes(fs)) {
        liveness_count(fs->store);
        error = allocate(fs, inode, mode, offset, length);
    }
    return (int)fs_unlock(fs, error);
}

static ssize_t copy_range(struct fs *fs, uint64_t from, uint64_t from_offset, uint64_t to,
                          uint64_t to_offset, uint64_t length)
{
    struct inode source, target;
    length = extents_limit(fs, to, to_offset, MIN(length, FS_SIZE_LIMIT), MOST_AT_ONCE);
    unsigned most = snapshot_of(from) ? SAVED_AT_ONCE : MOST_AT_ONCE;
    uint64_t added = snapshot_of(from)
                         ? MIN(most, length)
                         : extents_count(fs, from, from_offset, from_offset + length, most);
    int error = admit_file_change(fs, CHANGE_GROWING, to, (struct range){to_offset, length}, added,
                                  &target);

    if (!error)
        error = inode_get_file(fs, from, &source);
    if (error || from_offset >= source.size || !length)
        return error;
    length = MIN(length, source.size - from_offset);
    if (is_too_large(to_offset, length))
        return -EFBIG;
    if (from == to && from_offset < to_offset + length && to_offset < from_offset + length)
        return -EINVAL;

    uint64_t done = 0;
    for (unsigned batch = 0; done < length && batch < most; batch++) {
        struct extent extent;
        uint64_t horizon = extent_horizon(fs, from, from_offset + done, from_offset + length);
        bool found = extent_find_within(fs, from, from_offset + done, horizon, &extent);
        uint64_t hole_end = (found ? extent.start : horizon) - from_offset;
        extent_punch(fs, &target, to_offset + done, to_offset + hole_end);
        done = hole_end;
        if (found) {
            extent.start = to_offset + done;
            if (!extent_set(fs, &target, extent))
                scatter_note(fs, &target, extent.length);
            if (snapshot_of(from))
                segment_recount_later(fs->store, extent.segment); /* Less of it may be held. */
            done += extent.length;
        }
    }
    target.size = MAX(target.size, to_offset + done);
    inode_stamp_modified(&target);
    inode_save(fs, &target);
    return (ssize_t)done;
}

ssize_t fs_copy_range(struct fs *fs, uint64_t from, uint64_t from_offset, uint64_t to,
                      uint64_t to_offset, uint64_t length)
{
    fs_lock(fs);
    ssize_t done = copy_range(fs, from, from_offset, to, to_offset, length);
    /* The call for the rest comes sooner than one who waits for the lock can wake. */
    if (done > 0 && (uint64_t)done < length && fs->meta->askers)
        meta_breathe(fs->meta);
    return fs_unlock(fs, done);
}
