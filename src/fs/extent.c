#include "fs/extent.h"

#include "fs/layers.h"
#include "fs/snapshots.h"

#define VALUE_SIZE 17
#define DROP_AT_ONCE 2048

/* Whether the file's contents change, so that snapshots must keep the old ones. */
enum motive {
    AS_CHANGE,
    AS_UPKEEP
};

#define HOLES_AT_ONCE 16

struct key extent_key(uint64_t inode, uint64_t start)
{
    return key_pair(snapshot_of(inode) ? KEY_SAVED_EXTENT : KEY_EXTENT, inode, start);
}

struct extent extent_decode(const struct key *key, struct span value)
{
    struct reader reader = {.rest = value};
    struct extent extent = {.start = key_number(key, 1)};
    unsigned kind = take_int(&reader, 1); /* For other kinds of extent to come. */

    extent.segment = take_int(&reader, 8);
    extent.offset = take_int(&reader, 4);
    extent.length = take_int(&reader, 4);
    if (kind || reader.failed || !extent.length ||
        (uint64_t)extent.offset + extent.length > SEGMENT_LIMIT)
        extent = (struct extent){.start = extent.start, .length = MAX(extent.length, 1)};
    return extent;
}

bool extent_is_well_placed(const struct key *key, const struct extent *extent)
{
    return key->size == 17 && extent->start <= FS_SIZE_LIMIT - extent->length;
}

static void refer(struct fs *fs, uint64_t inode, const struct extent *extent, int sign)
{
    struct backref ref = {extent->segment, extent->offset, extent->length, inode, extent->start};

    if (extent->segment != HOLE_SEGMENT)
        (sign > 0 ? backref_add : backref_remove)(fs->store, &ref);
}

void extent_save(struct fs *fs, uint64_t inode, const struct extent *extent)
{
    uint8_t value[VALUE_SIZE] = {0};

    store_be(value + 1, extent->segment, 8);
    store_be(value + 9, extent->offset, 4);
    store_be(value + 13, extent->length, 4);
    meta_put(fs->meta, extent_key(inode, extent->start), span_of(value, VALUE_SIZE));
    refer(fs, inode, extent, 1);
}

/* Goes on to the next extent that ends after `position`. Void ones count. */
static bool next_recorded(struct fs *fs, struct scan *scan, uint64_t position,
                          struct extent *extent)
{
    struct index *index = fs->meta->index;

    for (bool found = (!scan->started && position && scan_floor(index, scan)) ||
                      scan_next(index, scan);
         found; found = scan_next(index, scan)) {
        *extent = extent_decode(&scan->key, scan->value);
        if (scan->key.size == 17 && extent->start + extent->length > position)
            return true;
    }
    return false;
}

bool extent_find_recorded(struct fs *fs, uint64_t inode, uint64_t position, struct extent *extent)
{
    struct scan scan = scan_from(extent_key(inode, position), 9);

    return next_recorded(fs, &scan, position, extent);
}

static bool find_in_snapshot(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to,
                             struct extent *extent)
{
    for (struct stretch stretch; from < to; from = stretch.end) {
        stretch = layers_look(fs, inode, from, to);
        *extent = stretch.extent;
        if (stretch.has_data)
            return true;
    }
    return false;
}

uint64_t extent_horizon(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to)
{
    for (unsigned holes = 0; snapshot_of(inode) && from < to; holes++) {
        if (holes == HOLES_AT_ONCE)
            return from;
        struct stretch stretch = layers_look(fs, inode, from, to);
        from = stretch.has_data ? to : stretch.end;
    }
    return to;
}

bool extent_find(struct fs *fs, uint64_t inode, uint64_t position, struct extent *extent)
{
    if (snapshot_of(inode))
        return find_in_snapshot(fs, inode, position, FS_SIZE_LIMIT, extent);
    const struct clearing *clearing =
        fs->clearings.count ? map_get(&fs->clearings, KEY_OF(inode)) : NULL;
    bool found = extent_find_recorded(fs, inode, position, extent);

    if (found && clearing && extent->start >= clearing->from && extent->start < clearing->to)
        return extent_find_recorded(fs, inode, clearing->to, extent);
    return found;
}

struct extent extent_clip(struct extent extent, uint64_t from, uint64_t to)
{
    uint64_t start = MAX(extent.start, from), end = MIN(extent.start + extent.length, to);

    return (struct extent){start, (uint32_t)(end - start), extent.segment,
                           extent.offset + (uint32_t)(start - extent.start)};
}

bool extent_find_within(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to,
                        struct extent *extent)
{
    if (snapshot_of(inode))
        return find_in_snapshot(fs, inode, from, to, extent);
    if (from >= to || !extent_find(fs, inode, from, extent) || extent->start >= to)
        return false;
    *extent = extent_clip(*extent, from, to);
    return true;
}

uint64_t extents_count(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to, uint64_t most)
{
    struct extent extent;
    uint64_t count = 0;

    for (; count < most && extent_find_within(fs, inode, from, to, &extent); count++)
        from = extent.start + extent.length;
    return count;
}

uint64_t extents_limit(struct fs *fs, uint64_t inode, uint64_t from, uint64_t length, uint64_t most)
{
    struct extent extent;

    /* Each has at least one byte. */
    for (uint64_t at = from, count = 0;
         length > most && extent_find_within(fs, inode, at, from + length, &extent); count++) {
        if (count == most)
            return extent.start - from;
        at = extent.start + extent.length;
    }
    return length;
}

void extents_drop_backrefs(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to)
{
    struct scan scan = scan_from(key_pair(KEY_EXTENT, inode, from), 9);

    for (unsigned seen = 1; !snapshots_may_hold(fs, inode) && scan_next(fs->meta->index, &scan) &&
                            key_number(&scan.key, 1) < to;
         seen++) {
        extent_derive(fs, &scan.key, scan.value, -1);
        if (seen % DROP_AT_ONCE == 0)
            meta_breathe(fs->meta);
    }
}

/* Takes the part in [from, to) out of one extent. */
static void cut(struct fs *fs, struct inode *inode, struct extent extent, uint64_t from,
                uint64_t to)
{
    uint64_t end = extent.start + extent.length;

    if (extent.start < from) {
        struct extent head = extent_clip(extent, 0, from);
        extent_save(fs, inode->number, &head);
        if (extent.segment != HOLE_SEGMENT)
            segment_recount_later(fs->store, extent.segment);
    } else {
        meta_delete(fs->meta, extent_key(inode->number, extent.start));
        refer(fs, inode->number, &extent, -1);
    }
    if (end > to) {
        struct extent tail = extent_clip(extent, to, end);
        extent_save(fs, inode->number, &tail);
    }
    inode->stored -= MIN(inode->stored, extent_clip(extent, from, to).length);
}

static bool drop(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to, unsigned most,
                 enum motive motive)
{
    struct scan scan = scan_from(extent_key(inode->number, from), 9);
    struct extent next;
    bool found = from < to && next_recorded(fs, &scan, from, &next);

    for (unsigned count = 0; found && next.start < to; count++) {
        if (count == most)
            return true;
        struct extent extent = next;
        /* Before the cut, which would make this a new seek. */
        found = extent.start + extent.length < to && next_recorded(fs, &scan, from, &next);
        if (motive == AS_CHANGE)
            layers_save(fs, inode->number, extent_clip(extent, from, to));
        cut(fs, inode, extent, from, to);
    }
    return false;
}

bool extents_drop(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to, unsigned most)
{
    return drop(fs, inode, from, to, most, AS_CHANGE);
}

void extent_punch(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to)
{
    extents_drop(fs, inode, from, to, UINT_MAX);
}

static bool continues(const struct extent *before, const struct extent *extent)
{
    return before->start + before->length == extent->start && before->segment == extent->segment &&
           before->offset + before->length == extent->offset;
}

/* A void extent must not be joined to one that is not. */
static bool may_join(const struct fs *fs, uint64_t inode)
{
    return !fs->clearings.count || !map_get(&fs->clearings, KEY_OF(inode));
}

static bool find_continued(struct fs *fs, uint64_t inode, const struct extent *extent,
                           struct extent *before)
{
    struct scan scan = scan_from(extent_key(inode, extent->start - 1), 9);

    if (!extent->start || !may_join(fs, inode) || !scan_floor(fs->meta->index, &scan) ||
        scan.key.size != 17)
        return false;
    *before = extent_decode(&scan.key, scan.value);
    return continues(before, extent);
}

static bool add(struct fs *fs, struct inode *inode, struct extent extent, bool may_continue)
{
    struct extent before;
    inode->stored += extent.length;
    bool joins = may_continue && find_continued(fs, inode->number, &extent, &before);
    if (joins) {
        before.length += extent.length;
        extent = before;
    }
    extent_save(fs, inode->number, &extent);
    return joins;
}

/* As much of [from, to) as one extent can stand for. */
static struct extent hole_at(uint64_t from, uint64_t to)
{
    uint32_t offset = from % SEGMENT_LIMIT;

    return (struct extent){from, (uint32_t)MIN(to - from, SEGMENT_LIMIT - offset), HOLE_SEGMENT,
                           offset};
}

bool extent_add(struct fs *fs, struct inode *inode, struct extent extent, bool may_continue)
{
    uint64_t end = extent.start + extent.length;

    for (uint64_t at = extent.start; at < end; at += hole_at(at, end).length)
        layers_save(fs, inode->number, hole_at(at, end));
    return add(fs, inode, extent, may_continue);
}

void extent_give_up(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to)
{
    drop(fs, inode, from, to, UINT_MAX, AS_UPKEEP);
    for (; snapshot_of(inode->number) && from < to; from += hole_at(from, to).length)
        add(fs, inode, hole_at(from, to), true);
}

bool extent_set(struct fs *fs, struct inode *inode, struct extent extent)
{
    extent_punch(fs, inode, extent.start, extent.start + extent.length);
    return extent_add(fs, inode, extent, true);
}

static int in_file_order(const void *left, const void *right)
{
    const struct backref *a = &((const struct redirection *)left)->ref,
                         *b = &((const struct redirection *)right)->ref;

    return a->inode != b->inode ? ORDER_OF(a->inode, b->inode)
                                : ORDER_OF(a->file_offset, b->file_offset);
}

static struct extent redirected(const struct redirection *item)
{
    return (struct extent){item->ref.file_offset + item->from - item->ref.offset,
                           item->to - item->from, item->segment, item->offset};
}

static bool is_whole(const struct redirection *item)
{
    return item->to - item->from == item->ref.length;
}

/* Saves as one extent those from `first` on that continue it. Returns how many that is. */
static size_t redirect_run(struct fs *fs, const struct redirection *first, size_t most,
                           bool may_continue)
{
    uint64_t inode = first->ref.inode;
    struct extent run = redirected(first), before;
    size_t count = 0;

    if (may_continue && find_continued(fs, inode, &run, &before))
        run = before;
    else
        run.length = 0;
    for (; count < most && first[count].ref.inode == inode && is_whole(&first[count]); count++) {
        struct extent next = redirected(&first[count]);
        if (!continues(&run, &next) || (count && !may_join(fs, inode)))
            break;
        if (run.length)
            meta_delete(fs->meta, extent_key(inode, next.start));
        run.length += next.length;
    }
    extent_save(fs, inode, &run);
    /* Last, since any call may refill the index, which derives them from the records anew. */
    for (size_t i = 0; i < count; i++)
        backref_remove(fs->store, &first[i].ref);
    return count;
}

void extents_redirect(void *fs, struct redirection *items, size_t count)
{
    qsort(items, count, sizeof(*items), in_file_order);
    for (size_t at = 0; at < count;) {
        const struct redirection *item = &items[at];
        if (is_whole(item)) {
            at += redirect_run(fs, item, count - at,
                               at == 0 || item[-1].ref.inode != item->ref.inode ||
                                   !is_whole(&item[-1]));
        } else {
            struct inode inode = {.number = item->ref.inode};
            struct extent moved = redirected(item);
            drop(fs, &inode, moved.start, moved.start + moved.length, UINT_MAX, AS_UPKEEP);
            add(fs, &inode, moved, true);
            at++;
        }
    }
}

void extent_derive(struct fs *fs, const struct key *key, struct span value, int sign)
{
    struct extent extent = extent_decode(key, value);

    refer(fs, key_number(key, 0), &extent, sign);
}
