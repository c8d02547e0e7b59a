#include "fs/lookahead.h"

#include "fs/snapshots.h"

/* Many programs want only the head of a file, and the kernel asks for some more than they do. */
#define STREAMING_AFTER (3 * MIB)
/* A degraded read decodes from all over a segment, and only what is read ahead is kept. */
#define DEGRADED_STREAMING_AFTER (512 * KIB)
#define OVERLAPPING_AFTER (128 * KIB)
#define DEPTH_FACTOR 16
#define LEAST_STEP MIB
#define MOST_EXTENTS 1024
#define MOST_SAVED_EXTENTS 32 /* Each may take a search through many layers. */
#define NEIGHBOURLY_GAP (64 * KIB)
#define NEIGHBOURS_AFTER 3 /* Files. */
#define NEIGHBOURS_DEPTH (16 * MIB)
#define RANDOM_AFTER 4 /* Jumps. */

/* Bytes that were foreseen pay for themselves as well. */
static void earn(struct fs *fs, uint64_t bytes, bool foreseen)
{
    fs->lookahead.debt = left_after(fs->lookahead.debt, foreseen ? 2 * bytes : bytes);
}

static uint64_t credit(const struct fs *fs)
{
    return readahead_has_room() ? left_after(READAHEAD_DEPTH, fs->lookahead.debt) : 0;
}

/*
 * How much of a slice's end starts a shard's plain bytes and does not finish them. One byte too
 * many would cost a read of that shard, and its seeks.
 */
static uint32_t ragged_end(const struct slice *slice)
{
    uint32_t offset = slice->extent.offset, end = offset + slice->extent.length;

    if (!slice->hold || end == slice->hold->segment.length)
        return 0;
    return MIN(end - segment_last_break(&slice->hold->segment, end), end - offset);
}

/*
 * Ends the gathering where a shard's plain bytes do, so that each is read in one sweep. If it has
 * no such place and is shorter than `least`, it is put off. Returns the bytes left out.
 */
static uint64_t trim(struct gathering *ahead, uint64_t length, uint64_t least)
{
    struct slice *last = &ahead->slices.items[ahead->slices.count - 1];
    uint32_t ragged = ragged_end(last);

    if (ragged == length && length >= least)
        return 0;
    last->extent.length -= ragged;
    return ragged;
}

static void stop_streaming(struct fs *fs, struct fs_reader *reader)
{
    fs->lookahead.streams -= reader->streaming;
    *reader = (struct fs_reader){
        .generation = reader->generation, .jumps = reader->jumps + 1, .was_slow = reader->was_slow};
}

static bool is_degraded(const struct gathering *now)
{
    FOR_EACH_ITEM(hold, now->holds)
        if ((*hold)->absent)
            return true;
    return false;
}

static void follow_reader(struct fs *fs, struct fs_reader *reader, struct range range,
                          const struct gathering *now)
{
    /* The kernel has several large reads in flight, and they reach us in any order. */
    bool overlaps = reader->run >= OVERLAPPING_AFTER && range.length >= OVERLAPPING_AFTER / 2;

    if (distance(range.offset, reader->next) > (overlaps ? 8 * range.length : 0))
        stop_streaming(fs, reader);
    reader->run += range.length;
    reader->next = MAX(reader->next, range.offset + range.length);
    if (reader->streaming) {
        earn(fs, range.length, range.offset < reader->ahead_until);
    } else if (reader->run > (is_degraded(now) ? DEGRADED_STREAMING_AFTER : STREAMING_AFTER)) {
        reader->streaming = true;
        fs->lookahead.streams++;
    }
}

/* Asking far ahead reaches all the backends at once, which is what turns weights into speed. */
static void plan_stream(struct fs *fs, const struct inode *inode, struct fs_reader *reader,
                        struct gathering *ahead)
{
    uint64_t depth = MIN(DEPTH_FACTOR * reader->run, READAHEAD_DEPTH / fs->lookahead.streams);
    uint64_t from = MAX(reader->ahead_until, reader->next), at = from;
    uint64_t to = MIN(MIN(reader->next + depth, from + credit(fs)), inode->size);
    struct extent extent;

    if (from >= to || (to < inode->size && to - from < MIN(LEAST_STEP, depth / 2)))
        return;
    for (; extent_find_within(fs, inode->number, at, to, &extent);
         at = extent.start + extent.length) {
        if (ahead->slices.count ==
            (snapshot_of(inode->number) ? MOST_SAVED_EXTENTS : MOST_EXTENTS)) {
            to = at;
            break;
        }
        gathering_add(fs, ahead, extent, HOLD_TO_READ_AHEAD);
    }
    if (at == to && to < inode->size)
        to -= trim(ahead, to - from, MIN(depth / 2, from - reader->next));
    fs->lookahead.debt += to - from;
    reader->ahead_until = to;
}

static bool is_packed(const struct gathering *now)
{
    FOR_EACH_ITEM(hold, now->holds)
        if ((*hold)->segment.compression || (*hold)->segment.is_encrypted)
            return true;
    return false;
}

/*
 * Only of what the disks were already asked for. Many readers keep the cores busy by themselves.
 * It begins past the next read, which would unpack the same bytes again.
 */
static void plan_unpacking(struct fs *fs, uint64_t inode, struct fs_reader *reader, uint64_t step)
{
    uint64_t at = MAX(reader->unpacked_until, roundup(reader->next + step, UNPACK_PORTION));
    uint64_t to = MIN(reader->next + UNPACK_DEPTH / fs->lookahead.streams, reader->ahead_until);
    struct extent extent;

    while (at + UNPACK_PORTION <= to &&
           extent_find_within(fs, inode, at, roundup(at + 1, UNPACK_PORTION), &extent)) {
        at = extent.start + extent.length;
        if (extent.length >= UNPACK_PORTION / 2)
            unpackers_ask(fs->store, extent.segment, extent.offset, extent.length);
        else
            at = roundup(at, UNPACK_PORTION);
    }
    reader->unpacked_until = at;
}

/* Returns whether the slice goes on from the last that was read, of whichever file. */
static bool follow_neighbours(struct fs *fs, uint64_t inode, const struct slice *slice)
{
    struct neighbours *last = &fs->lookahead.neighbours;
    const struct extent *extent = &slice->extent;
    uint64_t gap = NEIGHBOURLY_GAP + (inode == last->inode ? 8 * (uint64_t)extent->length : 0);
    bool same = extent->segment == last->segment;
    bool follows =
        same ? distance(extent->offset, last->next) <= gap : last->at_end && extent->offset <= gap;

    if (!follows)
        *last = (struct neighbours){0};
    if (!same)
        last->next = last->ahead_until = 0;
    last->files += inode != last->inode;
    last->inode = inode;
    last->segment = extent->segment;
    last->run += extent->length;
    last->next = MAX(last->next, extent->offset + extent->length);
    last->at_end = last->next + NEIGHBOURLY_GAP >= slice->hold->segment.length;
    return last->files >= NEIGHBOURS_AFTER;
}

/* Files that were written one after another are often read so, and lie side by side. */
static void plan_neighbours(struct fs *fs, uint64_t inode, const struct slice *slice,
                            struct gathering *ahead)
{
    struct neighbours *last = &fs->lookahead.neighbours;

    if (!slice->hold || !follow_neighbours(fs, inode, slice))
        return;
    earn(fs, slice->extent.length, slice->extent.offset < last->ahead_until);
    uint64_t depth = MIN(last->run, NEIGHBOURS_DEPTH), from = MAX(last->ahead_until, last->next);
    uint64_t end = slice->hold->segment.length,
             to = MIN(MIN(last->next + depth, from + credit(fs)), end);
    if (from >= to || (to < end && to - from < depth / 2))
        return;
    gathering_add(fs, ahead,
                  (struct extent){0, (uint32_t)(to - from), last->segment, (uint32_t)from},
                  HOLD_TO_READ_AHEAD);
    fs->lookahead.debt += to - from;
    last->ahead_until = (uint32_t)to;
}

void lookahead_plan(struct fs *fs, const struct inode *inode, struct fs_reader *reader,
                    struct range range, const struct gathering *now, struct gathering *ahead)
{
    follow_reader(fs, reader, range, now);
    if (reader->streaming && is_packed(now))
        plan_unpacking(fs, inode->number, reader, range.length);
    if (reader->streaming)
        plan_stream(fs, inode, reader, ahead);
    else
        FOR_EACH_ITEM(slice, now->slices)
            plan_neighbours(fs, inode->number, slice, ahead);
}

bool lookahead_is_random(const struct fs_reader *reader, const struct inode *inode)
{
    /* A smaller file may lie on few disks, and must not wake the others. */
    return reader->was_slow && !reader->streaming && reader->jumps >= RANDOM_AFTER &&
           inode->stored >= SEGMENT_LIMIT;
}

void lookahead_end(struct fs *fs, struct fs_reader *reader)
{
    if (reader->streaming && fs->lookahead.streams == 1) {
        readahead_clear(fs->store->readahead);
        unpackers_clear(fs->store->unpackers);
    }
    stop_streaming(fs, reader);
}
