#include "fs/read.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/thread.h"
#include "fs/extent.h"
#include "meta/presence.h"
#include "store/write.h"

#define STREAMING_AFTER (512 * KIB)
#define READAHEAD_STEP (4 * MIB)
#define READAHEAD_EXTENTS 512

struct slice {
    struct extent extent;
    struct hold *hold; /* NULL if the segment has no such bytes. */
};

/* The sealed parts of a range, looked up under the lock to be read without it. */
struct gathering {
    ARRAY(struct slice) slices;
    ARRAY(struct hold *) holds;
};

static void add_slice(struct fs *fs, struct gathering *gathering, struct extent extent,
                      enum hold_purpose purpose)
{
    struct hold *hold = NULL;

    FOR_EACH_ITEM(held, gathering->holds)
        if ((*held)->segment.id == extent.segment)
            hold = *held;
    if (!hold) {
        hold = hold_take(fs->store, extent.segment, purpose);
        if (hold)
            ARRAY_PUSH(gathering->holds, hold);
    }
    bool inside = hold && extent.offset + extent.length <= hold->segment.length;
    ARRAY_PUSH(gathering->slices, (struct slice){extent, inside ? hold : NULL});
}

/* Fills in holes and unsealed bytes at once. */
static void gather(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to, uint8_t *out,
                   struct gathering *gathering)
{
    struct extent extent;
    uint64_t at = from;

    for (; extent_find_within(fs, inode, at, to, &extent); at = extent.start + extent.length) {
        const struct unsealed *unsealed = unsealed_find(fs->store, extent.segment);
        memset(out + (at - from), 0, extent.start - at);
        if (unsealed && extent.offset + extent.length <= unsealed->length)
            memcpy(out + (extent.start - from), unsealed->bytes->data + extent.offset,
                   extent.length);
        else
            add_slice(fs, gathering, extent, HOLD_TO_READ);
    }
    memset(out + (at - from), 0, to - at);
}

static void start_fetching(struct gathering *gathering)
{
    FOR_EACH_ITEM(slice, gathering->slices)
        if (slice->hold)
            decode_want(slice->hold, slice->extent.offset, slice->extent.length);
    FOR_EACH_ITEM(hold, gathering->holds)
        hold_fetch(*hold);
}

static void release(struct gathering *gathering)
{
    FOR_EACH_ITEM(hold, gathering->holds)
        hold_release(*hold);
    free(gathering->holds.items);
    free(gathering->slices.items);
}

static void stop_streaming(struct fs *fs, struct fs_reader *reader)
{
    fs->streams -= reader->streaming;
    *reader = (struct fs_reader){0};
}

/* The kernel has several large reads in flight, and they reach us in any order. */
static void follow_reader(struct fs *fs, struct fs_reader *reader, uint64_t offset, uint64_t end)
{
    uint64_t distance = MAX(offset, reader->next) - MIN(offset, reader->next);

    if (distance >
        (reader->run >= STREAMING_AFTER / 4 && end - offset >= 64 * KIB ? 8 * (end - offset) : 0))
        stop_streaming(fs, reader);
    reader->run += end - offset;
    reader->next = MAX(reader->next, end);
    if (!reader->streaming && reader->run >= STREAMING_AFTER) {
        reader->streaming = true;
        fs->streams++;
    }
}

/* Asking far ahead reaches all the backends at once, which is what turns weights into speed. */
static void gather_ahead(struct fs *fs, const struct inode *inode, struct fs_reader *reader,
                         struct gathering *gathering)
{
    uint64_t depth = MIN(16 * reader->run, READAHEAD_DEPTH / fs->streams);
    uint64_t at = MAX(reader->ahead_until, reader->next),
             to = MIN(reader->next + depth, inode->size);
    struct extent extent;

    if (at >= to || (to < inode->size && to - at < MIN(READAHEAD_STEP, depth / 4)) ||
        !readahead_has_room())
        return;
    for (; extent_find_within(fs, inode->number, at, to, &extent);
         at = extent.start + extent.length) {
        if (gathering->slices.count == READAHEAD_EXTENTS) {
            to = at;
            break;
        }
        add_slice(fs, gathering, extent, HOLD_TO_READ_AHEAD);
    }
    reader->ahead_until = to;
}

/* `out` stands for the start of the slice. */
static bool read_slice(const struct slice *slice, uint8_t *out, range_list *lost)
{
    const struct extent *extent = &slice->extent;
    range_list in_segment = {0};

    if (!slice->hold)
        range_append(&in_segment, extent->offset, extent->length);
    else if (decode_read(slice->hold, extent->offset, extent->length, out, &in_segment) == 0)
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
                         size_t size, uint8_t *out, range_list *lost)
{
    struct gathering now = {0}, ahead = {0};
    struct inode inode;
    bool whole = true;
    int error = inode_get_file(fs, number, &inode);

    if (error || offset >= inode.size)
        return error;
    size = MIN(size, inode.size - offset);
    inode_note_access(fs, &inode);
    gather(fs, number, offset, offset + size, out, &now);
    if (reader)
        follow_reader(fs, reader, offset, offset + size);
    if (reader && reader->streaming)
        gather_ahead(fs, &inode, reader, &ahead);
    fs->store->last_used_at = clock_now();
    mutex_unlock(&fs->meta->lock);

    start_fetching(&now);
    start_fetching(&ahead);
    FOR_EACH_ITEM(slice, now.slices)
        whole &= read_slice(slice, out + (slice->extent.start - offset), lost);

    fs_lock(fs);
    release(&now);
    release(&ahead);
    return whole || lost ? (ssize_t)size : -EIO;
}

ssize_t fs_salvage(struct fs *fs, uint64_t inode, struct fs_reader *reader, uint64_t offset,
                   size_t size, uint8_t *out, range_list *lost)
{
    ssize_t result;

    fs_lock(fs);
    struct attempt attempt = presence_attempt(fs->meta);
    do
        result = read_once(fs, inode, reader, offset, size, out, lost);
    while (result == -EIO && presence_await_slow(fs->meta, &attempt));
    return fs_unlock(fs, result);
}

ssize_t fs_read(struct fs *fs, uint64_t inode, struct fs_reader *reader, uint64_t offset,
                size_t size, uint8_t *out)
{
    return fs_salvage(fs, inode, reader, offset, size, out, NULL);
}

void fs_release(struct fs *fs, uint64_t inode, struct fs_reader *reader)
{
    fs_lock(fs);
    if (reader->streaming && fs->streams == 1)
        readahead_clear(fs->store->readahead);
    stop_streaming(fs, reader);
    unsealed_disown(fs->store, inode);
    fs_unlock(fs, 0);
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
        return fs_unlock(fs, extent_find_within(fs, number, offset, inode.size, &extent)
                                 ? (int64_t)extent.start
                                 : -ENXIO);
    for (size_t seen = 1;
         extent_find_within(fs, number, offset, inode.size, &extent) && extent.start == offset;
         seen++) {
        offset += extent.length;
        if (seen % fs->meta->thresholds.many_extents == 0)
            meta_breathe(fs->meta);
    }
    return fs_unlock(fs, (int64_t)offset);
}
