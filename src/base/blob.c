#include "base/blob.h"

#include <string.h>

#include "base/alloc.h"
#include "base/thread.h"

#define PAGE (4 * KIB)
#define LARGE (128 * KIB)
#define MOST_SLACK (2 * MIB) /* In a spare that is larger than was asked for. */
#define ALWAYS_AFFORDABLE (192 * MIB)

TAILQ_HEAD(blob_list, blob);

static pthread_mutex_t spares_lock = PTHREAD_MUTEX_INITIALIZER;
static atomic_size_t used_bytes;
/* The rest need the lock. */
static struct blob_list spares = TAILQ_HEAD_INITIALIZER(spares); /* Newest first. */
static size_t spare_bytes;
/* For used and spare blobs together. It rises to the most in use, so spares raise no peak. */
static size_t keep_below = ALWAYS_AFFORDABLE;

/* Few sizes, so that a spare is likely to fit: at most an eighth is wasted. */
static size_t room_for(size_t size)
{
    size_t step = PAGE;

    while (size >= LARGE && step * 16 < size)
        step *= 2;
    return roundup(MAX(size, 1), step);
}

static void destroy(struct blob *blob)
{
    free(blob->data);
    free(blob);
}

/* The oldest go first, since they have the sizes that are no longer asked for. */
static void trim_spares(size_t limit)
{
    for (struct blob *blob = TAILQ_LAST(&spares, blob_list), *newer;
         blob && used_bytes + spare_bytes > limit; blob = newer) {
        newer = TAILQ_PREV(blob, blob_list, link);
        TAILQ_REMOVE(&spares, blob, link);
        spare_bytes -= blob->room;
        destroy(blob);
    }
}

static struct blob *best_fit(size_t room)
{
    struct blob *blob, *best = NULL;

    TAILQ_FOREACH(blob, &spares, link) {
        if (blob->room == room)
            return blob;
        if (blob->room > room && blob->room <= room + MIN(room / 2, MOST_SLACK) &&
            (!best || blob->room < best->room))
            best = blob;
    }
    return best;
}

static struct blob *take_spare(size_t room)
{
    mutex_lock(&spares_lock);
    struct blob *blob = best_fit(room);
    if (blob) {
        TAILQ_REMOVE(&spares, blob, link);
        spare_bytes -= blob->room;
    }
    used_bytes += blob ? blob->room : room;
    keep_below = MAX(keep_below, used_bytes);
    trim_spares(keep_below);
    mutex_unlock(&spares_lock);
    return blob;
}

struct blob *blob_new(size_t size)
{
    size_t room = room_for(size);
    struct blob *blob = room >= LARGE ? take_spare(room) : NULL;

    if (!blob) {
        bool huge = room >= 2 * HUGE_PAGE;
        void *data;
        blob = xcalloc(1, sizeof(*blob));
        blob->data = must_have(posix_memalign(&data, huge ? HUGE_PAGE : PAGE, room) ? NULL : data);
        blob->room = room;
        advise_huge_pages(blob->data, room);
    }
    blob->size = size;
    blob->references = 1;
    return blob;
}

struct blob *blob_copy(struct span bytes)
{
    struct blob *blob = blob_new(bytes.size);

    if (bytes.size)
        memcpy(blob->data, bytes.data, bytes.size);
    return blob;
}

struct blob *blob_hold(struct blob *blob)
{
    blob->references++;
    return blob;
}

void blob_drop(struct blob *blob)
{
    if (!blob || --blob->references > 0)
        return;
    if (blob->room < LARGE) {
        destroy(blob);
        return;
    }
    mutex_lock(&spares_lock);
    used_bytes -= blob->room;
    spare_bytes += blob->room;
    TAILQ_INSERT_HEAD(&spares, blob, link);
    mutex_unlock(&spares_lock);
}

struct span blob_span(const struct blob *blob)
{
    return span_of(blob->data, blob->size);
}

size_t blob_bytes_in_use(void)
{
    return used_bytes;
}

void blob_release_spares(void)
{
    mutex_lock(&spares_lock);
    trim_spares(0);
    keep_below = ALWAYS_AFFORDABLE;
    mutex_unlock(&spares_lock);
}
