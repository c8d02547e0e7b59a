#include "upkeep/evacuate.h"

#include <errno.h>
#include <string.h>

#include "base/thread.h"
#include "fs/extent.h"
#include "store/read.h"
#include "store/space.h"
#include "store/write.h"

#define MANY_MOVES 64
#define REPOINT_BATCH 256
#define FIND_BATCH 16384

/* A run of bytes that is live, for however many files. */
struct move {
    struct hold *hold;
    uint32_t offset, length;
    uint64_t inode, file_offset; /* Of one of them, for the order. */
    uint32_t new_offset;
};

typedef ARRAY(struct move) move_list;

static void find_moves(struct pool *pool, struct hold *hold, move_list *moves)
{
    struct scan scan = backref_scan(hold->segment.id);
    size_t first = moves->count;
    struct backref ref;

    for (size_t seen = 1;
         backref_next(pool->store, &scan, &ref) && ref.offset < hold->segment.length; seen++) {
        if (seen % FIND_BATCH == 0)
            meta_breathe(pool->meta);
        struct move *last = moves->count > first ? &moves->items[moves->count - 1] : NULL;
        uint32_t length = MIN(ref.length, hold->segment.length - ref.offset);
        if (last && ref.offset < last->offset + last->length)
            last->length = MAX(last->length, ref.offset + length - last->offset);
        else
            ARRAY_PUSH(*moves,
                       (struct move){hold, ref.offset, length, ref.inode, ref.file_offset, 0});
    }
}

static int in_file_order(const void *left, const void *right)
{
    const struct move *a = left, *b = right;

    return a->inode != b->inode ? ORDER_OF(a->inode, b->inode)
                                : ORDER_OF(a->file_offset, b->file_offset);
}

static int in_segment_order(const void *left, const void *right)
{
    const struct move *a = left, *b = right;

    return a->hold != b->hold ? ORDER_OF(a->hold->segment.id, b->hold->segment.id)
                              : ORDER_OF(a->offset, b->offset);
}

/* Gives each move its place, as far as the capacity goes. Returns the bytes placed. */
static uint32_t lay_out(move_list *moves, uint32_t capacity)
{
    uint32_t length = 0;
    size_t placed = 0;

    ARRAY_SORT(*moves, in_file_order);
    for (; placed < moves->count && length < capacity; placed++) {
        struct move *move = &moves->items[placed];
        move->length = MIN(move->length, capacity - length);
        move->new_offset = length;
        length += move->length;
    }
    moves->count = placed;
    ARRAY_SORT(*moves, in_segment_order);
    return length;
}

/* Adds the parts of a move that could be read. */
static void read_move(struct move move, uint8_t *data, move_list *done)
{
    range_list lost = {0};
    uint32_t end = move.offset + move.length;

    (void)decode_read(move.hold, move.offset, move.length, data + move.new_offset, &lost);
    ARRAY_PUSH(lost, (struct range){end, 0});
    FOR_EACH_ITEM(gap, lost) {
        move.length = (uint32_t)gap->offset - move.offset;
        if (move.length)
            ARRAY_PUSH(*done, move);
        memset(data + move.new_offset + move.length, 0, gap->length);
        move.new_offset += move.length + (uint32_t)gap->length;
        move.offset += move.length + (uint32_t)gap->length;
    }
    free(lost.items);
}

/* Runs without the lock, one segment at a time. */
static move_list read_moves(const move_list *moves, uint8_t *data)
{
    move_list done = {0};

    for (size_t first = 0, end = 0; first < moves->count; first = end) {
        const struct move *items = moves->items;
        struct hold *hold = items[first].hold;
        for (; end < moves->count && items[end].hold == hold; end++)
            decode_want(hold, items[end].offset, items[end].length);
        if (end - first > MANY_MOVES) /* One sweep beats that many seeks. */
            decode_want(hold, items[first].offset, items[end - 1].offset - items[first].offset);
        hold_fetch(hold);
        for (size_t i = first; i < end; i++)
            read_move(items[i], data, &done);
        hold_forget(hold);
    }
    return done;
}

/* Files may have changed meanwhile, so this goes by the references as they are now. */
static void repoint(struct pool *pool, const struct move *moves, size_t count, uint64_t new_segment)
{
    struct scan scan = backref_scan(moves->hold->segment.id);
    struct backref ref;

    for (size_t at = 0, seen = 1; backref_next(pool->store, &scan, &ref); seen++) {
        while (at < count && moves[at].offset + moves[at].length <= ref.offset)
            at++;
        if (at == count)
            break;
        uint32_t from = MAX(ref.offset, moves[at].offset);
        uint32_t to = MIN(ref.offset + ref.length, moves[at].offset + moves[at].length);
        /* What is left of this reference beyond the move comes round later in the walk. */
        if (from < to)
            extent_set(pool->fs, &(struct inode){.number = ref.inode},
                       (struct extent){ref.file_offset + from - ref.offset, to - from, new_segment,
                                       moves[at].new_offset + from - moves[at].offset});
        if (seen % REPOINT_BATCH == 0)
            meta_breathe(pool->meta);
    }
}

int evacuate_margin_needed(struct pool *pool, const struct segment *segment)
{
    if (segment->id < meta_counter(pool->meta, COUNTER_RESHAPE_BELOW))
        return (int)pool->meta->settings.code.tolerance;
    return (int)segment->code->tolerance;
}

static double longest_after(struct store *store, const struct freed *freed)
{
    struct tiers tiers = field_tiers_after(store, freed, true);

    return tiers_longest_segment(&tiers);
}

/*
 * With `auto` on full disks, bytes must go where the segments that they leave make room. So this
 * keeps the moves of only as many holds as fit there, and returns the new segment's capacity.
 */
static uint32_t fit_to_freed(struct store *store, struct hold *const *holds, size_t count,
                             move_list *moves, struct freed *freed)
{
    uint64_t capacity = store->outlook.capacity, live = 0;
    bool tight = store->outlook.room < 2 * capacity;
    size_t kept = 0;

    for (size_t i = 0; i < count; i++) {
        size_t end = kept;
        for (; end < moves->count && moves->items[end].hold == holds[i]; end++)
            live += moves->items[end].length;
        /* The last crumbs of room say nothing of how wide, and so how long, this one can be. */
        if (live > (tight ? SEGMENT_LIMIT : capacity))
            break;
        freed_add_segment(freed, &holds[i]->segment);
        if (tight && i > 0 && (double)live > longest_after(store, freed)) {
            freed->count = 0;
            for (size_t j = 0; j < i; j++)
                freed_add_segment(freed, &holds[j]->segment);
            break;
        }
        kept = end;
        capacity = MAX(capacity, live);
    }
    moves->count = kept ? kept : moves->count;
    return (uint32_t)capacity;
}

static int seal_and_repoint(struct pool *pool, const move_list *moves, struct blob *data,
                            uint32_t length, int margin, const struct freed *freed)
{
    struct segment segment = {.id = segment_new_id(pool->store), .length = length};
    struct pin pin;
    int moved = 0;

    pin_add(pool->store, &pin, segment.id);
    int error = seal(pool->store, &segment, data, margin, freed->count ? freed : NULL);
    if (!error) {
        segment_save(pool->store, &segment, false);
        for (size_t first = 0, end = 0; first < moves->count; first = end) {
            for (; end < moves->count && moves->items[end].hold == moves->items[first].hold; end++)
                moved += (int)moves->items[end].length;
            repoint(pool, moves->items + first, end - first, segment.id);
        }
        segment_recount_later(pool->store, segment.id);
    }
    pin_remove(pool->store, &pin);
    return error ? error : moved;
}

/* Every move writes a record again, and must leave room to delete files (invariant 21). */
static bool journal_can_take(struct store *store, size_t moves)
{
    return (moves + MANY_MOVES) * EXTENT_BYTES <=
           MAX(space_journal_room(store, JOURNAL_FOR_CHANGES),
               space_journal_room(store, JOURNAL_FOR_FREEING) / 4);
}

int evacuate(struct pool *pool, const uint64_t *segments, size_t count)
{
    ARRAY(struct hold *) holds = {0};
    move_list moves = {0}, done = {0};
    int margin = 0, result = store_writable(pool->store);

    for (size_t i = 0; !result && i < count; i++) {
        struct hold *hold = hold_take(pool->store, segments[i], HOLD_FOR_UPKEEP);
        if (!hold)
            continue;
        ARRAY_PUSH(holds, hold);
        find_moves(pool, hold, &moves);
        margin = MAX(margin, evacuate_margin_needed(pool, &hold->segment));
    }
    space_look(pool->store);
    if (moves.count && pool->store->outlook.margin < margin)
        result = -EAGAIN;
    if (!result && moves.count && !journal_can_take(pool->store, moves.count))
        result = -ENOSPC;
    if (!result && moves.count) {
        struct freed freed = {0};
        uint32_t length = lay_out(
            &moves, pool->meta->settings.automatic
                        ? fit_to_freed(pool->store, holds.items, holds.count, &moves, &freed)
                        : pool->store->outlook.capacity);
        struct blob *data = blob_new(length + MIN(length / 16, SEGMENT_LIMIT - length));
        mutex_unlock(&pool->meta->lock);
        done = read_moves(&moves, data->data);
        mutex_lock(&pool->meta->lock);
        if (done.count)
            result = seal_and_repoint(pool, &done, data, length, margin, &freed);
        free(freed.by_member);
        blob_drop(data);
    }
    FOR_EACH_ITEM(hold, holds)
        hold_release(*hold);
    free(holds.items);
    free(moves.items);
    free(done.items);
    return result;
}

int evacuate_wholly(struct pool *pool, uint64_t segment)
{
    int moved;

    do
        moved = evacuate(pool, &segment, 1);
    while (moved > 0);
    return moved ? moved : reclaim_now(pool->store);
}
