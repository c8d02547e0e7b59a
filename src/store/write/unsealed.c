#include "store/write/unsealed.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "store/records/segment_table.h"
#include "store/records/shard.h"
#include "store/space/outlook.h"
#include "store/write/pack.h"

/* With more, putting them in order would hold up a commit. The compactor gets to those. */
#define LEAST_JUMPS 8
#define MOST_JUMPS 16384

struct unsealed *unsealed_add(struct store *store, uint64_t id, size_t capacity)
{
    struct unsealed *unsealed = xcalloc(1, sizeof(*unsealed));

    unsealed->bytes = blob_new(pack_room_for(capacity, store->meta->key));
    encryption_init(&unsealed->encryption);
    unsealed->capacity = (uint32_t)capacity;
    pin_add(store, &unsealed->pin, id);
    TAILQ_INSERT_TAIL(&store->unsealed, unsealed, link);
    store->unsealed_count++;
    return unsealed;
}

static void vacate_slot(struct store *store, const struct unsealed *unsealed)
{
    for (size_t i = 0; i < COUNT_OF(store->slots); i++)
        if (store->slots[i] == unsealed)
            store->slots[i] = NULL;
}

static void destroy(struct store *store, struct unsealed *unsealed)
{
    vacate_slot(store, unsealed);
    pin_remove(store, &unsealed->pin);
    TAILQ_REMOVE(&store->unsealed, unsealed, link);
    store->unsealed_count--;
    store->unsealed_bytes -= unsealed->length;
    blob_drop(unsealed->bytes);
    encryption_destroy(&unsealed->encryption);
    free(unsealed);
    cond_broadcast(&store->progress);
}

void unsealed_retire(struct store *store, struct unsealed *unsealed, bool early)
{
    struct scan scan = scan_under(key_numbered(KEY_LOOSE, unsealed->pin.segment));

    while (scan_next(store->meta->index, &scan)) {
        if (early)
            meta_change_early(store->meta, scan.key, NULL);
        else
            meta_delete(store->meta, scan.key);
    }
    destroy(store, unsealed);
}

void unsealed_read(struct unsealed *unsealed, uint32_t offset, uint32_t length, uint8_t *out)
{
    encryption_read(&unsealed->encryption, unsealed->bytes, offset, length, out);
}

/* Not in place: a write that was given up on may yet take those bytes to a backend. */
void unsealed_restore(struct store *store, struct unsealed *unsealed)
{
    if (!unsealed->encryption.key)
        return;
    mutex_unlock(&store->meta->lock);
    struct blob *plain = blob_new(unsealed->bytes->size);
    for (uint32_t at = 0; at < unsealed->length; at += APPEND_LIMIT)
        unsealed_read(unsealed, at, MIN(APPEND_LIMIT, unsealed->length - at), plain->data + at);
    mutex_lock(&store->meta->lock);
    blob_drop(unsealed->bytes);
    unsealed->bytes = plain;
    encryption_destroy(&unsealed->encryption);
    encryption_init(&unsealed->encryption);
}

void unsealed_close(struct store *store, struct unsealed *unsealed)
{
    vacate_slot(store, unsealed);
    unsealed->state = UNSEALED_CLOSED;
    /* One whose bytes are all in the journal must not become one that a commit has to wait for. */
    unsealed->is_jumbled = unsealed->jumps >= LEAST_JUMPS && unsealed->jumps <= MOST_JUMPS &&
                           unsealed->journalled < unsealed->length;
    cond_signal(&store->seal_work);
}

static struct unsealed **slot_for(struct store *store, const struct append *append)
{
    struct unsealed **vacant = NULL;

    for (struct unsealed **slot = store->slots + STREAMS; slot > store->slots; slot--) {
        if (*slot && (*slot)->owner == append->inode)
            return slot;
        bool idle =
            *slot && (!(*slot)->owner || clock_now() - (*slot)->written_at > store->meta->tick);
        if (idle || (!*slot && !vacant))
            vacant = slot;
    }
    return append->streaming && vacant ? vacant : store->slots;
}

/* The error that keeps a buffer from coming free, or 0 if one is on its way. */
static int blockage(const struct store *store)
{
    const struct unsealed *unsealed;
    int error = 0;

    TAILQ_FOREACH(unsealed, &store->unsealed, link) {
        if (unsealed->state != UNSEALED_OPEN && !unsealed->error)
            return 0;
        error = error ? error : unsealed->error;
    }
    return error;
}

/* Compressing takes second buffers, and the heap must have room for the index's cache too. */
static unsigned most_unsealed(const struct store *store)
{
    return store->meta->settings.compression ? MOST_UNSEALED - 1 : MOST_UNSEALED;
}

bool unsealed_has_room(struct store *store, const struct append *append)
{
    const struct unsealed *open = *slot_for(store, append);

    if (store->holds_writers || store->unsealed_bytes >= store->outlook.unsealed_limit)
        return false;
    return store->unsealed_count < most_unsealed(store) ||
           (open && append->bytes.size + CHECKED_BLOCK <= open->capacity - open->length);
}

/* Closes the longest segment, if all are open. */
static void start_a_seal(struct store *store)
{
    struct unsealed *unsealed, *longest = NULL;

    TAILQ_FOREACH(unsealed, &store->unsealed, link) {
        if (unsealed->state != UNSEALED_OPEN)
            return;
        longest = longest && longest->length > unsealed->length ? longest : unsealed;
    }
    if (longest)
        unsealed_close(store, longest);
}

int unsealed_await_room(struct store *store)
{
    if (!store->holds_writers)
        start_a_seal(store);
    int error = store->holds_writers ? 0 : blockage(store);
    if (error)
        return error;
    store->waiting_writers++;
    cond_wait(&store->progress, &store->meta->lock);
    store->waiting_writers--;
    return 0;
}

struct placed unsealed_append(struct store *store, struct append *append)
{
    struct unsealed **slot = slot_for(store, append);

    if (!*slot)
        *slot = unsealed_add(store, segment_new_id(store), store->outlook.capacity);
    struct unsealed *open = *slot;
    uint32_t before = open->length;
    if (slot != store->slots && open->owner != append->inode) {
        /* A block of the file is then one block of a shard. */
        open->length = MIN(roundup(open->length, CHECKED_BLOCK), open->capacity - 1);
        memset(open->bytes->data + before, 0, open->length - before);
        open->owner = append->inode;
    }
    struct placed placed = {open->pin.segment, open->length,
                            (uint32_t)MIN(append->bytes.size, open->capacity - open->length),
                            append->inode == open->last_inode &&
                                append->file_offset == open->last_end};
    memcpy(open->bytes->data + open->length, append->bytes.data, placed.length);
    append->bytes = span_of(append->bytes.data + placed.length, append->bytes.size - placed.length);
    open->jumps += append->file_offset && !placed.follows;
    append->file_offset += placed.length;
    open->last_inode = append->inode;
    open->last_end = append->file_offset;
    open->length += placed.length;
    open->written_at = clock_now();
    store->unsealed_bytes += open->length - before;
    if (open->length == open->capacity)
        unsealed_close(store, open);
    return placed;
}

void unsealed_disown(struct store *store, uint64_t inode)
{
    for (size_t i = 0; i < COUNT_OF(store->slots); i++)
        if (store->slots[i] && store->slots[i]->owner == inode)
            store->slots[i]->owner = 0;
}

struct unsealed *unsealed_find(const struct store *store, uint64_t segment)
{
    struct unsealed *unsealed;

    TAILQ_FOREACH(unsealed, &store->unsealed, link)
        if (unsealed->pin.segment == segment)
            break;
    return unsealed;
}

void unsealed_free_all(struct store *store)
{
    for (struct unsealed *unsealed = TAILQ_FIRST(&store->unsealed), *next; unsealed;
         unsealed = next) {
        next = TAILQ_NEXT(unsealed, link);
        destroy(store, unsealed);
    }
}
