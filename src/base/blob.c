#include "base/blob.h"

#include <string.h>
#include <sys/mman.h>

#include "base/alloc.h"
#include "base/thread.h"

#define PAGE (4 * KIB)
#define HUGE_PAGE (2 * MIB)
#define LARGE (128 * KIB)
/* Spares are freed rather than let used and spare blobs together pass this. */
#define KEEP_BELOW (192 * MIB)

static pthread_mutex_t spares_lock = PTHREAD_MUTEX_INITIALIZER;
static struct blob *spares; /* spares_lock */
static size_t spare_bytes;  /* spares_lock */
static atomic_size_t used_bytes;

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

static void trim_spares(size_t limit)
{
    while (spares && used_bytes + spare_bytes > limit) {
        struct blob *blob = spares;
        spares = blob->next_spare;
        spare_bytes -= blob->room;
        destroy(blob);
    }
}

static struct blob *take_spare(size_t room)
{
    struct blob **link = &spares;

    mutex_lock(&spares_lock);
    used_bytes += room;
    while (*link && (*link)->room != room)
        link = &(*link)->next_spare;
    struct blob *blob = *link;
    if (blob) {
        *link = blob->next_spare;
        spare_bytes -= room;
    }
    trim_spares(KEEP_BELOW);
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
        if (huge)
            (void)madvise(blob->data, room, MADV_HUGEPAGE); /* Only a hint. */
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
    blob->next_spare = spares;
    spares = blob;
    trim_spares(KEEP_BELOW);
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
    mutex_unlock(&spares_lock);
}
