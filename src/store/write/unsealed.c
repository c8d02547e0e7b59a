#include "store/write/unsealed.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "store/records/segment_table.h"
#include "store/records/shard.h"
#include "store/space/outlook.h"
#include "store/write/seal.h"

/* Loose bytes are written to every backend, and later again as shards. */
#define LOOSE_PER_COMMIT (128 * KIB)
#define LOOSE_PER_SEGMENT (4 * MIB)
#define LOOSE_WHEN_IDLE (256 * KIB)

static struct unsealed *add(struct store *store, uint64_t id, size_t capacity)
{
    struct unsealed *unsealed = xcalloc(1, sizeof(*unsealed));

    unsealed->bytes = blob_new(capacity);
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
    free(unsealed);
    cond_broadcast(&store->progress);
}

/* Ends a segment that was sealed, or that nobody refers to. */
static void retire(struct store *store, struct unsealed *unsealed, bool early)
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

static void close_for_sealing(struct store *store, struct unsealed *unsealed)
{
    vacate_slot(store, unsealed);
    unsealed->state = UNSEALED_CLOSED;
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

bool unsealed_has_room(struct store *store, const struct append *append)
{
    const struct unsealed *open = *slot_for(store, append);

    if (store->unsealed_bytes >= store->outlook.unsealed_limit)
        return false;
    return store->unsealed_count < MOST_UNSEALED ||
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
        close_for_sealing(store, longest);
}

int unsealed_await_room(struct store *store)
{
    start_a_seal(store);
    int error = blockage(store);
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
        *slot = add(store, segment_new_id(store), store->outlook.capacity);
    struct unsealed *open = *slot;
    uint32_t before = open->length;
    if (slot != store->slots && open->owner != append->inode) {
        /* A block of the file is then one block of a shard. */
        open->length = MIN(roundup(open->length, CHECKED_BLOCK), open->capacity - 1);
        memset(open->bytes->data + before, 0, open->length - before);
        open->owner = append->inode;
    }
    struct placed placed = {open->pin.segment, open->length,
                            (uint32_t)MIN(append->bytes.size, open->capacity - open->length)};
    memcpy(open->bytes->data + open->length, append->bytes.data, placed.length);
    append->bytes = span_of(append->bytes.data + placed.length, append->bytes.size - placed.length);
    open->length += placed.length;
    open->written_at = clock_now();
    store->unsealed_bytes += open->length - before;
    if (open->length == open->capacity)
        close_for_sealing(store, open);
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

static void prepare(struct store *store, struct unsealed *unsealed, bool seal_all)
{
    uint32_t fresh = unsealed->length - unsealed->journalled;

    if (unsealed->state != UNSEALED_SEALING &&
        !segment_is_referenced(store, unsealed->pin.segment)) {
        retire(store, unsealed, false);
        return;
    }
    if (unsealed->state == UNSEALED_OPEN &&
        (seal_all || fresh > LOOSE_PER_COMMIT ||
         unsealed->length > MIN(LOOSE_PER_SEGMENT, unsealed->capacity / 8)))
        close_for_sealing(store, unsealed);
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
        uint32_t part = MIN(unsealed->length - unsealed->journalled, LOOSE_PER_COMMIT);
        meta_put(store->meta, key_pair(KEY_LOOSE, unsealed->pin.segment, unsealed->journalled),
                 span_of(unsealed->bytes->data + unsealed->journalled, part));
        unsealed->journalled += part;
    }
}

void unsealed_prepare_commit(struct store *store, bool seal_all)
{
    for (struct unsealed *unsealed = TAILQ_FIRST(&store->unsealed), *next; unsealed;
         unsealed = next) {
        next = TAILQ_NEXT(unsealed, link);
        prepare(store, unsealed, seal_all);
    }
}

int unsealed_await(struct store *store)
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

bool unsealed_is_bulky(const struct store *store)
{
    for (size_t i = 0; i < COUNT_OF(store->slots); i++)
        if (store->slots[i] && store->slots[i]->length > LOOSE_WHEN_IDLE)
            return true;
    return false;
}

static void attempt(struct store *store, struct unsealed *unsealed)
{
    struct segment segment = {.id = unsealed->pin.segment, .length = unsealed->length};
    uint64_t generation = store->meta->roster.generation;

    unsealed->state = UNSEALED_SEALING;
    unsealed->error = 0;
    int error = seal(store, &segment, unsealed->bytes, 0, NULL);
    if (!error) {
        segment_save(store, &segment, unsealed->awaited);
        retire(store, unsealed, unsealed->awaited);
        return;
    }
    unsealed->state = UNSEALED_CLOSED;
    /* If backends failed under it, others may take their place at once. */
    if (generation != store->meta->roster.generation)
        return;
    unsealed->error = error;
    unsealed->retry_at = clock_now() + store->meta->tick;
    cond_broadcast(&store->progress);
}

void *sealer_run(void *argument)
{
    struct store *store = argument;

    mutex_lock(&store->meta->lock);
    while (!store->stopping) {
        struct unsealed *unsealed, *next = NULL;
        TAILQ_FOREACH(unsealed, &store->unsealed, link)
            if (unsealed->state == UNSEALED_CLOSED &&
                (!next || unsealed->retry_at < next->retry_at))
                next = unsealed;
        if (!next)
            cond_wait(&store->seal_work, &store->meta->lock);
        else if (next->retry_at > clock_now())
            cond_wait_until(&store->seal_work, &store->meta->lock, next->retry_at);
        else
            attempt(store, next);
    }
    mutex_unlock(&store->meta->lock);
    return NULL;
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
        struct unsealed *unsealed = add(store, id, bytes.size);
        memcpy(unsealed->bytes->data, bytes.data, bytes.size);
        unsealed->length = unsealed->journalled = (uint32_t)bytes.size;
        unsealed->state = UNSEALED_CLOSED;
        store->unsealed_bytes += bytes.size;
    }
    buffer_free(&bytes);
}

void unsealed_load(struct store *store)
{
    struct scan scan = scan_under(key_of(KEY_LOOSE));

    for (uint64_t last = 0; scan_next(store->meta->index, &scan); last = key_number(&scan.key, 0))
        if (key_number(&scan.key, 0) != last)
            load_segment(store, key_number(&scan.key, 0));
}

void unsealed_free_all(struct store *store)
{
    for (struct unsealed *unsealed = TAILQ_FIRST(&store->unsealed), *next; unsealed;
         unsealed = next) {
        next = TAILQ_NEXT(unsealed, link);
        destroy(store, unsealed);
    }
}
