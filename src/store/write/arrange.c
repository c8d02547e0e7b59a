#include "store/write/arrange.h"

#include <string.h>

#include "base/thread.h"
#include "store/records/segment_table.h"
#include "store/space/outlook.h"
#include "store/write/moves.h"

#define WORTHWHILE_FRACTION 8 /* Of its runs, that came out of turn. */
#define PASSES 3
#define GOLDEN_RATIO 0x9e3779b9U

/* For a moment its bytes count twice, and so do those of any other that is being put in order. */
static bool can_afford(struct store *store, const struct unsealed *jumbled)
{
    return store_writable(store) == 0 &&
           space_free(store) > (uint64_t)MOST_UNSEALED * jumbled->length &&
           store->outlook.margin >= 0 && moves_fit_journal(store, 2 * (size_t)jumbled->jumps);
}

static void move_to_new(struct store *store, struct unsealed *old, move_list *moves)
{
    uint64_t id = segment_new_id(store);
    struct unsealed *fresh = unsealed_add(store, id, old->capacity);

    fresh->state = UNSEALED_SEALING;
    /* A file that always came first would always lie on the same disk. */
    fresh->length = moves_lay_out(moves, old->capacity, (uint32_t)id * GOLDEN_RATIO);
    store->unsealed_bytes += fresh->length;
    mutex_unlock(&store->meta->lock);
    FOR_EACH_ITEM(move, *moves)
        memcpy(fresh->bytes->data + move->new_offset, old->bytes->data + move->offset,
               move->length);
    mutex_lock(&store->meta->lock);
    /* A copy_file_range in between may refer to the old one anew. */
    for (int pass = 0; pass < PASSES && segment_is_referenced(store, old->pin.segment); pass++)
        moves_repoint(store, moves, id);
    unsealed_close(store, fresh);
    store->arranged_segments++;
}

void arrange(struct store *store, struct unsealed *jumbled)
{
    move_list moves = {0};

    jumbled->state = UNSEALED_SEALING;
    if (can_afford(store, jumbled))
        moves_find(store, jumbled->pin.segment, jumbled->length, &moves);
    bool worthwhile = moves.count && moves.count / WORTHWHILE_FRACTION <= jumbled->jumps;
    if (worthwhile)
        move_to_new(store, jumbled, &moves);
    free(moves.items);
    jumbled->jumps = 0;
    unsealed_close(store, jumbled);
    cond_broadcast(&store->progress);
    if (worthwhile && !segment_is_referenced(store, jumbled->pin.segment))
        unsealed_retire(store, jumbled, false);
}
