#include "store/read/unpackers.h"

#include <string.h>

#include "base/thread.h"
#include "store/read/unpack.h"

#define MOST_THREADS 4

struct portion {
    enum {
        PORTION_VACANT,
        PORTION_ASKED,
        PORTION_BEGUN,
        PORTION_READY
    } state;
    uint64_t segment;
    uint32_t offset, length, taken;
    struct id sealing; /* These two once it is ready. */
    struct blob *bytes;
};

struct unpackers {
    struct portion ring[2 * UNPACK_DEPTH / UNPACK_PORTION];
    size_t oldest;
    pthread_cond_t asked, ended;
    ARRAY(pthread_t) threads;
    size_t most_threads;
    bool stopping;
};

struct unpackers *unpackers_new(void)
{
    struct unpackers *unpackers = xcalloc(1, sizeof(*unpackers));

    /* With more, they would push aside the reader and the thread that serves it. */
    unpackers->most_threads = MIN(howmany(thread_count_cores(), 2), MOST_THREADS);
    cond_init(&unpackers->asked);
    cond_init(&unpackers->ended);
    return unpackers;
}

void unpackers_stop(struct store *store)
{
    struct unpackers *unpackers = store->unpackers;

    unpackers->stopping = true;
    cond_broadcast(&unpackers->asked);
    while (unpackers->threads.count) {
        pthread_t thread = unpackers->threads.items[--unpackers->threads.count];
        mutex_unlock(&store->meta->lock);
        thread_join(thread);
        mutex_lock(&store->meta->lock);
    }
    unpackers->stopping = false;
}

void unpackers_free(struct unpackers *unpackers)
{
    unpackers_clear(unpackers);
    cond_destroy(&unpackers->asked);
    cond_destroy(&unpackers->ended);
    free(unpackers->threads.items);
    free(unpackers);
}

static void vacate(struct portion *portion)
{
    blob_drop(portion->bytes);
    *portion = (struct portion){0};
}

void unpackers_clear(struct unpackers *unpackers)
{
    for (size_t i = 0; i < COUNT_OF(unpackers->ring); i++)
        if (unpackers->ring[i].state != PORTION_BEGUN)
            vacate(&unpackers->ring[i]);
}

/* Waits. */
static bool unpack_portion(struct store *store, struct portion *portion)
{
    struct hold *hold = hold_take(store, portion->segment, HOLD_TO_READ);

    if (!hold)
        return false;
    bool is_whole = portion->offset + portion->length <= hold->segment.length;
    portion->state = PORTION_BEGUN;
    portion->sealing = hold->segment.sealing.id;
    mutex_unlock(&store->meta->lock);
    if (is_whole) {
        portion->bytes = blob_new(portion->length);
        unpack_want(hold, portion->offset, portion->length);
        hold_fetch(hold);
        is_whole = !unpack_read(hold, portion->offset, portion->length, portion->bytes->data, NULL);
    }
    mutex_lock(&store->meta->lock);
    hold_release(hold);
    return is_whole;
}

/* Waits. */
static void work_on(struct store *store, struct portion *portion)
{
    if (unpack_portion(store, portion))
        portion->state = PORTION_READY;
    else
        vacate(portion);
    cond_broadcast(&store->unpackers->ended);
}

static struct portion *first_asked(struct unpackers *unpackers)
{
    for (size_t i = 0; i < COUNT_OF(unpackers->ring); i++) {
        struct portion *portion =
            &unpackers->ring[(unpackers->oldest + i) % COUNT_OF(unpackers->ring)];
        if (portion->state == PORTION_ASKED)
            return portion;
    }
    return NULL;
}

static void *unpacker_run(void *argument)
{
    struct store *store = argument;
    struct unpackers *unpackers = store->unpackers;

    mutex_lock(&store->meta->lock);
    while (!unpackers->stopping) {
        struct portion *portion = first_asked(unpackers);
        if (portion)
            work_on(store, portion);
        else
            cond_wait(&unpackers->asked, &store->meta->lock);
    }
    mutex_unlock(&store->meta->lock);
    return NULL;
}

void unpackers_ask(struct store *store, uint64_t segment, uint32_t offset, uint32_t length)
{
    struct unpackers *unpackers = store->unpackers;
    struct portion *portion = &unpackers->ring[unpackers->oldest];

    if (unpackers->stopping || portion->state == PORTION_BEGUN)
        return;
    vacate(portion);
    *portion = (struct portion){PORTION_ASKED, segment, offset, .length = length};
    unpackers->oldest = (unpackers->oldest + 1) % COUNT_OF(unpackers->ring);
    if (unpackers->threads.count < unpackers->most_threads)
        ARRAY_PUSH(unpackers->threads, thread_start("unpacker", unpacker_run, store));
    cond_signal(&unpackers->asked);
}

static struct portion *portion_with(struct unpackers *unpackers, uint64_t segment, uint32_t offset)
{
    for (size_t i = 0; i < COUNT_OF(unpackers->ring); i++) {
        struct portion *portion = &unpackers->ring[i];
        if (portion->segment == segment && offset - portion->offset < portion->length)
            return portion;
    }
    return NULL;
}

/* A reader that has caught up takes on the next portion too, unless that lies elsewhere. Waits. */
static void help_with(struct store *store, struct portion *portion)
{
    struct portion *next =
        portion->state == PORTION_ASKED ? portion : first_asked(store->unpackers);

    if (next && next->segment == portion->segment)
        work_on(store, next);
    else
        cond_wait(&store->unpackers->ended, &store->meta->lock);
}

struct loan unpackers_take(const struct hold *hold, uint32_t offset, uint32_t length)
{
    struct unpackers *unpackers = hold->store->unpackers;
    struct portion *portion;

    while ((portion = portion_with(unpackers, hold->segment.id, offset)) &&
           portion->state != PORTION_READY)
        help_with(hold->store, portion);
    if (!portion)
        return (struct loan){0};
    /* The segment may have been coded again. */
    if (!id_equal(&portion->sealing, &hold->segment.sealing.id)) {
        vacate(portion);
        return (struct loan){0};
    }
    uint32_t within = offset - portion->offset, part = MIN(length, portion->length - within);
    struct loan loan = {blob_hold(portion->bytes), span_of(portion->bytes->data + within, part)};
    portion->taken += part;
    if (portion->taken >= portion->length)
        vacate(portion);
    return loan;
}
