#include "store/write/loose.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

#include "base/thread.h"
#include "store/space/outlook.h"

/* Loose bytes are written to every backend, and later again as shards. */
#define LOOSE_RECORD (128 * KIB)
#define LOOSE_PER_COMMIT LOOSE_RECORD
#define LOOSE_PER_FSYNC (512 * KIB) /* A program that waits is spared a seal's many syncs. */
#define AMPLE_JOURNAL_ROOM (64 * MIB)
#define LOOSE_PER_SEGMENT (4 * MIB)
#define LOOSE_WHEN_IDLE (256 * KIB)

static bool is_too_much(struct store *store, const struct unsealed *unsealed)
{
    uint32_t fresh = unsealed->length - unsealed->journalled;

    if (unsealed->length > MIN(LOOSE_PER_SEGMENT, unsealed->capacity / 8))
        return true;
    return fresh > LOOSE_PER_COMMIT &&
           (fresh > LOOSE_PER_FSYNC || !store->waiting_syncs ||
            !roster_has_own_disks(store->meta) ||
            space_journal_room(store, JOURNAL_FOR_GROWTH) < AMPLE_JOURNAL_ROOM);
}

static bool any_is_jumbled(const struct store *store)
{
    const struct unsealed *unsealed;

    TAILQ_FOREACH(unsealed, &store->unsealed, link)
        if (unsealed->is_jumbled)
            return true;
    return false;
}

int loose_close_bulky(struct store *store, bool seal_all)
{
    for (size_t i = 0; i < COUNT_OF(store->slots); i++)
        if (store->slots[i] && (seal_all || is_too_much(store, store->slots[i])) &&
            segment_is_referenced(store, store->slots[i]->pin.segment))
            unsealed_close(store, store->slots[i]);
    if (!any_is_jumbled(store))
        return 0;
    /* What writers added meanwhile would have to be sealed as it came. */
    store->holds_writers = true;
    while (any_is_jumbled(store) && store->running && !store->stopping)
        cond_wait(&store->progress, &store->meta->lock);
    store->holds_writers = false;
    cond_broadcast(&store->progress);
    return any_is_jumbled(store) ? -EIO : 0;
}

static void prepare(struct store *store, struct unsealed *unsealed, bool seal_all)
{
    uint32_t fresh = unsealed->length - unsealed->journalled;

    if (unsealed->state != UNSEALED_SEALING &&
        !segment_is_referenced(store, unsealed->pin.segment)) {
        unsealed_retire(store, unsealed, false);
        return;
    }
    if (store->joining)
        space_look(store);
    unsealed->awaited = unsealed->state != UNSEALED_OPEN && (seal_all || fresh > 0) &&
                        !(store->joining && store->outlook.margin < 0);
    if (unsealed->state != UNSEALED_OPEN) {
        unsealed->error = 0;
        unsealed->retry_at = 0;
        cond_signal(&store->seal_work);
    }
    while (!unsealed->awaited && unsealed->journalled < unsealed->length) {
        uint32_t part = MIN(unsealed->length - unsealed->journalled, LOOSE_RECORD);
        uint8_t *bytes = xrealloc(NULL, part, 1);
        unsealed_read(unsealed, unsealed->journalled, part, bytes);
        meta_put(store->meta, key_pair(KEY_LOOSE, unsealed->pin.segment, unsealed->journalled),
                 span_of(bytes, part));
        free(bytes);
        unsealed->journalled += part;
    }
}

void loose_prepare_commit(struct store *store, bool seal_all)
{
    for (struct unsealed *unsealed = TAILQ_FIRST(&store->unsealed), *next; unsealed;
         unsealed = next) {
        next = TAILQ_NEXT(unsealed, link);
        prepare(store, unsealed, seal_all);
    }
}

int loose_await_seals(struct store *store)
{
    for (;;) {
        const struct unsealed *unsealed;
        bool waiting = false;
        TAILQ_FOREACH(unsealed, &store->unsealed, link) {
            if (unsealed->awaited && unsealed->error)
                return unsealed->error;
            waiting |= unsealed->awaited;
        }
        if (!waiting)
            return 0;
        if (store->stopping || !store->running)
            return -EIO;
        cond_wait(&store->progress, &store->meta->lock);
    }
}

bool loose_is_bulky(const struct store *store)
{
    for (size_t i = 0; i < COUNT_OF(store->slots); i++)
        if (store->slots[i] && store->slots[i]->length > LOOSE_WHEN_IDLE)
            return true;
    return false;
}

/* Bytes after a gap in the records are left out, and so read as lost. */
static void load_segment(struct store *store, uint64_t id)
{
    struct scan scan = scan_under(key_numbered(KEY_LOOSE, id));
    struct buffer bytes = {0};

    while (scan_next(store->meta->index, &scan))
        if (key_number(&scan.key, 1) == bytes.size && bytes.size + scan.value.size <= SEGMENT_LIMIT)
            put_bytes(&bytes, scan.value.data, scan.value.size);
    if (bytes.size && !meta_get(store->meta, key_numbered(KEY_SEGMENT, id), NULL)) {
        struct unsealed *unsealed = unsealed_add(store, id, bytes.size);
        memcpy(unsealed->bytes->data, bytes.data, bytes.size);
        unsealed->length = unsealed->journalled = (uint32_t)bytes.size;
        unsealed->state = UNSEALED_CLOSED;
        store->unsealed_bytes += bytes.size;
    }
    buffer_free(&bytes);
}

void loose_load_again(struct store *store, uint64_t segment)
{
    struct unsealed *old = unsealed_find(store, segment);

    assert(store->meta->follows); /* So retiring it deletes no record. */
    if (old)
        unsealed_retire(store, old, false);
    load_segment(store, segment);
}

void loose_load(struct store *store)
{
    struct scan scan = scan_under(key_of(KEY_LOOSE));

    for (uint64_t last = 0; scan_next(store->meta->index, &scan); last = key_number(&scan.key, 0))
        if (key_number(&scan.key, 0) != last)
            load_segment(store, key_number(&scan.key, 0));
}
