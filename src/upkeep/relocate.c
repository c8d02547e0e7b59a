#include "upkeep/relocate.h"

#include <errno.h>
#include <string.h>

#include "base/thread.h"

#define SHORT_GAP (512 * KIB) /* Reading across one beats a seek. */
#define FETCH_AHEAD (16 * MIB)

static struct hold *hold_of(const struct relocation *relocation, uint64_t segment)
{
    FOR_EACH_ITEM(hold, relocation->holds)
        if ((*hold)->segment.id == segment)
            return *hold;
    return NULL;
}

struct hold *relocation_hold(struct pool *pool, struct relocation *relocation, uint64_t segment)
{
    struct hold *hold = hold_of(relocation, segment);

    if (hold)
        return hold;
    hold = hold_take(pool->store, segment, HOLD_FOR_UPKEEP);
    if (hold)
        ARRAY_PUSH(relocation->holds, hold);
    return hold;
}

static int by_old_place(const void *left, const void *right)
{
    const struct move *a = left, *b = right;

    return a->segment != b->segment ? ORDER_OF(a->segment, b->segment)
                                    : ORDER_OF(a->offset, b->offset);
}

static int by_new_place(const void *a, const void *b)
{
    return ORDER_OF(((const struct move *)a)->new_offset, ((const struct move *)b)->new_offset);
}

/* They may have been found at different times. Each byte must get one new place. */
static void drop_overlaps(move_list *moves)
{
    size_t kept = 0;

    ARRAY_SORT(*moves, by_old_place);
    FOR_EACH_ITEM(move, *moves) {
        const struct move *last = kept ? &moves->items[kept - 1] : NULL;
        if (!last || last->segment != move->segment || last->offset + last->length <= move->offset)
            moves->items[kept++] = *move;
    }
    moves->count = kept;
}

/* Adds the parts of a move that could be read. */
static void read_move(struct hold *hold, struct move move, uint8_t *data, move_list *done)
{
    range_list lost = {0};
    uint32_t end = move.offset + move.length;

    (void)unpack_read(hold, move.offset, move.length, data + move.new_offset, &lost);
    ARRAY_PUSH(lost, (struct range){end, 0});
    FOR_EACH_ITEM(gap, lost) {
        move.length = (uint32_t)gap->offset - move.offset;
        if (move.length)
            ARRAY_PUSH(*done, move);
        move.new_offset += move.length + (uint32_t)gap->length;
        move.offset += move.length + (uint32_t)gap->length;
    }
    free(lost.items);
}

/* Starts the reads for one segment's moves, from `*next` on. Returns the bytes that they bring. */
static uint64_t fetch(const struct relocation *relocation, size_t *next)
{
    const struct move *moves = relocation->moves.items;
    struct hold *hold = hold_of(relocation, moves[*next].segment);
    uint32_t reached = moves[*next].offset;

    for (; *next < relocation->moves.count && moves[*next].segment == hold->segment.id; ++*next) {
        uint32_t from = moves[*next].offset - reached < SHORT_GAP ? reached : moves[*next].offset;
        reached = moves[*next].offset + moves[*next].length;
        unpack_want(hold, from, reached - from);
    }
    hold_fetch(hold);
    return hold->read_bytes;
}

/* Runs without the lock. Later segments are fetched meanwhile, since they may be on other disks. */
static move_list read_moves(struct relocation *relocation, uint8_t *data)
{
    const move_list *moves = &relocation->moves;
    move_list done = {0};
    uint64_t fetching = 0;

    ARRAY_SORT(relocation->moves, by_old_place);
    for (size_t at = 0, fetched = 0; at < moves->count;) {
        struct hold *hold = hold_of(relocation, moves->items[at].segment);
        while (fetched < moves->count && (fetched == at || fetching < FETCH_AHEAD))
            fetching += fetch(relocation, &fetched);
        fetching -= hold->read_bytes;
        for (; at < moves->count && moves->items[at].segment == hold->segment.id; at++)
            read_move(hold, moves->items[at], data, &done);
        hold_forget(hold);
    }
    ARRAY_SORT(done, by_new_place);
    return done;
}

/* A gap for bytes that could not be read would be waste, and invite another rewrite without end. */
static uint32_t close_gaps(move_list *done, uint8_t *data)
{
    uint32_t length = 0;

    FOR_EACH_ITEM(move, *done) {
        if (move->new_offset != length)
            memmove(data + length, data + move->new_offset, move->length);
        move->new_offset = length;
        length += move->length;
    }
    return length;
}

int relocate_margin_needed(struct pool *pool, const struct segment *segment)
{
    if (segment->id < meta_counter(pool->meta, COUNTER_RESHAPE_BELOW))
        return (int)pool->meta->settings.code.tolerance;
    return (int)segment->code->tolerance;
}

/* What is compressed stays so until a conversion, lest a rewrite take more room than it frees. */
static unsigned compression_for(struct pool *pool, const struct relocation *relocation)
{
    unsigned level = pool->meta->settings.compression;

    FOR_EACH_ITEM(hold, relocation->holds)
        if (!level && (*hold)->segment.id >= meta_counter(pool->meta, COUNTER_RECOMPRESS_BELOW))
            level = (*hold)->segment.compression;
    return level;
}

static int seal_and_repoint(struct pool *pool, const struct relocation *relocation,
                            const move_list *moves, struct blob *data, uint32_t length, int margin)
{
    struct segment segment = {.id = segment_new_id(pool->store),
                              .length = length,
                              .compression = compression_for(pool, relocation)};
    const struct freed *freed = &relocation->freed;
    struct pin pin;
    int moved = 0;

    pin_add(pool->store, &pin, segment.id);
    int error = seal(pool->store, &segment, data, NULL, margin, freed->count ? freed : NULL);
    if (!error) {
        segment_save(pool->store, &segment, false);
        pool->store->copied_bytes += segment_packed_size(&segment);
        moves_repoint(pool->store, moves, segment.id);
        segment_recount_later(pool->store, segment.id);
    }
    pin_remove(pool->store, &pin);
    FOR_EACH_ITEM(move, *moves)
        moved += (int)move->length;
    return error ? error : moved;
}

int relocate(struct pool *pool, struct relocation *relocation, uint32_t capacity)
{
    int margin = 0;

    if (!relocation->moves.count)
        return 0;
    FOR_EACH_ITEM(hold, relocation->holds) {
        int needed = relocate_margin_needed(pool, &(*hold)->segment);
        margin = MAX(margin, needed);
    }
    if (pool->store->outlook.margin < margin)
        return -EAGAIN;
    if (!moves_fit_journal(pool->store, relocation->moves.count))
        return -ENOSPC;
    mutex_unlock(&pool->meta->lock);
    drop_overlaps(&relocation->moves);
    uint32_t length = moves_lay_out(&relocation->moves, capacity, 0);
    struct blob *data = blob_new(MAX(pack_room_for(length, pool->meta->key),
                                     length + MIN(length / 16, SEGMENT_LIMIT - length)));
    move_list done = read_moves(relocation, data->data);
    length = close_gaps(&done, data->data);
    mutex_lock(&pool->meta->lock);
    int result = done.count ? seal_and_repoint(pool, relocation, &done, data, length, margin) : 0;
    pool->relocated_bytes += (uint64_t)MAX(result, 0);
    blob_drop(data);
    free(done.items);
    return result;
}

void relocation_free(struct relocation *relocation)
{
    FOR_EACH_ITEM(hold, relocation->holds)
        hold_release(*hold);
    free(relocation->holds.items);
    free(relocation->moves.items);
    free(relocation->freed.by_member);
}
