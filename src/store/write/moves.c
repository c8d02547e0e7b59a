#include "store/write/moves.h"

#include "store/space/outlook.h"

#define FIND_AT_ONCE 1024
#define REPOINT_AT_ONCE 128
#define RECORD_BYTES 48 /* In the journal, at most. */
#define SPARE_RECORDS 64

bool moves_find(struct store *store, uint64_t segment, uint32_t length, move_list *moves)
{
    struct scan scan = backref_scan(segment);
    size_t first = moves->count;
    struct backref ref;
    bool is_even = true;

    for (size_t seen = 1; backref_next(store, &scan, &ref) && ref.offset < length; seen++) {
        struct move *last = moves->count > first ? &moves->items[moves->count - 1] : NULL;
        uint32_t part = MIN(ref.length, length - ref.offset);
        if (last && ref.offset < last->offset + last->length) {
            is_even &= ref.offset == last->offset && part == last->length;
            last->length = MAX(last->length, ref.offset + part - last->offset);
        } else {
            ARRAY_PUSH(*moves, (struct move){segment, ref.offset, part, ref.offset, 0, ref.inode,
                                             ref.file_offset});
        }
        if (seen % FIND_AT_ONCE == 0)
            meta_give_way(store->meta);
    }
    return is_even;
}

static int in_file_order(const void *left, const void *right)
{
    const struct move *a = left, *b = right;

    return a->inode != b->inode ? ORDER_OF(a->inode, b->inode)
                                : ORDER_OF(a->file_offset, b->file_offset);
}

uint32_t moves_lay_out(move_list *moves, uint32_t capacity, uint32_t turn)
{
    move_list placed = {0};
    uint32_t length = 0;

    ARRAY_SORT(*moves, in_file_order);
    size_t first = (size_t)((uint64_t)turn * moves->count >> 32);
    while (first > 0 && moves->items[first - 1].inode == moves->items[first].inode)
        first--;
    while (placed.count < moves->count && length < capacity) {
        struct move move = moves->items[(first + placed.count) % moves->count];
        move.length = MIN(move.length, capacity - length);
        move.new_offset = length;
        length += move.length;
        ARRAY_PUSH(placed, move);
    }
    free(moves->items);
    *moves = placed;
    return length;
}

bool moves_fit_journal(struct store *store, size_t count)
{
    return (count + SPARE_RECORDS) * RECORD_BYTES <=
           MAX(space_journal_room(store, JOURNAL_FOR_CHANGES),
               space_journal_room(store, JOURNAL_FOR_FREEING) / 4);
}

struct repointing {
    struct redirection items[REPOINT_AT_ONCE];
    size_t count;
};

static void flush(struct store *store, struct repointing *repointing)
{
    store->redirect(store->redirect_context, repointing->items, repointing->count);
    repointing->count = 0;
}

void moves_repoint(struct store *store, const move_list *moves, uint64_t new_segment)
{
    struct repointing repointing = {0};

    FOR_EACH_ITEM(move, *moves) {
        struct scan scan = backref_scan_from(move->segment, move->referred_from);
        uint32_t end = move->offset + move->length;
        struct backref ref;
        while (backref_next(store, &scan, &ref) && ref.offset < end) {
            uint32_t from = MAX(ref.offset, move->offset), to = MIN(ref.offset + ref.length, end);
            if (from >= to)
                continue;
            repointing.items[repointing.count++] = (struct redirection){
                ref, from, to, new_segment, move->new_offset + from - move->offset};
            /* Moving a part of a reference changes it, and a later move may be for the rest. */
            bool is_full = repointing.count == REPOINT_AT_ONCE;
            if (is_full || to - from < ref.length)
                flush(store, &repointing);
            if (is_full)
                meta_give_way(store->meta);
        }
    }
    flush(store, &repointing);
}
