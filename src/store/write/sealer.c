#include "store/write/sealer.h"

#include "base/clock.h"
#include "base/thread.h"
#include "store/records/segment_table.h"
#include "store/write/arrange.h"
#include "store/write/seal.h"

#define MEMORY_FOR_LAST_SEALER (180 * MIB) /* In buffers and the index, before it starts. */

static void attempt(struct store *store, struct unsealed *unsealed)
{
    struct segment segment = {.id = unsealed->pin.segment,
                              .length = unsealed->length,
                              .compression = store->meta->settings.compression};
    uint64_t generation = store->meta->roster.generation;

    unsealed->state = UNSEALED_SEALING;
    unsealed->error = 0;
    int error = seal(store, &segment, unsealed->bytes, &unsealed->encryption, 0, NULL);
    if (!error) {
        segment_save(store, &segment, unsealed->awaited);
        unsealed_retire(store, unsealed, unsealed->awaited);
        return;
    }
    unsealed_restore(store, unsealed);
    unsealed->state = UNSEALED_CLOSED;
    /* If backends failed under it, others may take their place at once. */
    if (generation != store->meta->roster.generation)
        return;
    unsealed->error = error;
    unsealed->retry_at = clock_now() + store->meta->tick;
    cond_broadcast(&store->progress);
}

/* A commit may be holding up writers for one that is jumbled. */
static bool goes_before(const struct unsealed *a, const struct unsealed *b)
{
    return a->is_jumbled != b->is_jumbled ? a->is_jumbled : a->retry_at < b->retry_at;
}

static void work_on(struct store *store, struct unsealed *unsealed)
{
    store->busy_sealers++;
    (unsealed->is_jumbled ? arrange : attempt)(store, unsealed);
    store->busy_sealers--;
}

/*
 * Buffers are yet to come: for segments that writers may open, for compressing, and for parity.
 * With compression they may open one less, but that room is for its second buffers, and not for a
 * sealer.
 */
static bool has_memory_for_another(const struct store *store)
{
    uint64_t to_come = left_after(MOST_UNSEALED, store->unsealed_count) * store->outlook.capacity +
                       left_after(store->busy_sealers, store->sealing) *
                           MAX(store->outlook.parity, store->packing ? store->outlook.capacity : 0);

    return store->busy_sealers < SEALERS - 1 ||
           blob_bytes_in_use() + to_come + index_cache_bytes(store->meta->index) <=
               MEMORY_FOR_LAST_SEALER;
}

void *sealer_run(void *argument)
{
    struct store *store = argument;

    mutex_lock(&store->meta->lock);
    while (!store->stopping) {
        struct unsealed *unsealed, *next = NULL;
        TAILQ_FOREACH(unsealed, &store->unsealed, link)
            if (unsealed->state == UNSEALED_CLOSED && (!next || goes_before(unsealed, next)))
                next = unsealed;
        if (!next || !has_memory_for_another(store))
            cond_wait(&store->seal_work, &store->meta->lock);
        else if (next->retry_at > clock_now())
            cond_wait_until(&store->seal_work, &store->meta->lock, next->retry_at);
        else
            work_on(store, next);
    }
    mutex_unlock(&store->meta->lock);
    return NULL;
}
