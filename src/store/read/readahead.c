#include "store/read/readahead.h"

#include <errno.h>
#include <string.h>

#include "base/thread.h"

/* The depth, and a segment behind it that a degraded read may still decode from. */
#define KEPT_BYTES (READAHEAD_DEPTH + SEGMENT_LIMIT + 4 * MIB)
#define KEPT_PIECES 2048
#define PROCESS_BUDGET (208 * MIB)

struct readahead {
    pthread_mutex_t lock;
    ARRAY(struct piece *) pieces; /* Oldest first. */
    size_t bytes;
};

struct readahead *readahead_new(void)
{
    struct readahead *readahead = xcalloc(1, sizeof(*readahead));

    mutex_init(&readahead->lock);
    return readahead;
}

void readahead_free(struct readahead *readahead)
{
    readahead_clear(readahead);
    mutex_destroy(&readahead->lock);
    free(readahead->pieces.items);
    free(readahead);
}

bool readahead_has_room(void)
{
    return blob_bytes_in_use() < PROCESS_BUDGET;
}

static struct piece *take_out(struct readahead *readahead, size_t at)
{
    struct piece **pieces = readahead->pieces.items, *piece = pieces[at];

    memmove(pieces + at, pieces + at + 1,
            (--readahead->pieces.count - at) * sizeof(struct piece *));
    readahead->bytes -= (size_t)piece->count * CHECKED_BLOCK;
    return piece;
}

static void put_last(struct readahead *readahead, struct piece *piece)
{
    ARRAY_PUSH(readahead->pieces, piece);
    readahead->bytes += (size_t)piece->count * CHECKED_BLOCK;
}

/* Parts of its first and last blocks may never be asked for. */
static bool is_spent(const struct piece *piece)
{
    return piece->served && piece->served + CHECKED_BLOCK > (size_t)piece->count * CHECKED_BLOCK;
}

void readahead_add(struct readahead *readahead, struct piece *piece)
{
    job_hold(&piece->job);
    mutex_lock(&readahead->lock);
    for (size_t at = readahead->pieces.count; at-- > 0;)
        if (is_spent(readahead->pieces.items[at]))
            job_drop(&take_out(readahead, at)->job);
    put_last(readahead, piece);
    while (readahead->bytes > KEPT_BYTES || readahead->pieces.count > KEPT_PIECES)
        job_drop(&take_out(readahead, 0)->job);
    mutex_unlock(&readahead->lock);
}

/* The shard may have been repaired, or its backend have returned, since. */
static bool has_failed(struct piece *piece)
{
    int result = job_wait_until(&piece->job, 0);

    return result != -EINPROGRESS && (result || piece->reported);
}

struct piece *readahead_find(struct readahead *readahead, const struct shard_ref *ref,
                             uint32_t block, uint32_t *end, bool renew)
{
    struct piece *found = NULL;

    mutex_lock(&readahead->lock);
    for (size_t at = readahead->pieces.count; !found && at-- > 0;) {
        const struct piece *piece = readahead->pieces.items[at];
        if (piece->first > block && piece_covers(piece, ref, piece->first))
            *end = MIN(*end, piece->first);
        if (!piece_covers(piece, ref, block))
            continue;
        if (has_failed(readahead->pieces.items[at])) {
            job_drop(&take_out(readahead, at)->job);
            continue;
        }
        found = readahead->pieces.items[at];
        job_hold(&found->job);
        if (renew)
            put_last(readahead, take_out(readahead, at));
    }
    mutex_unlock(&readahead->lock);
    return found;
}

bool readahead_knows(struct readahead *readahead, const struct shard_ref *ref)
{
    bool found = false;

    mutex_lock(&readahead->lock);
    FOR_EACH_ITEM(piece, readahead->pieces)
        found |= piece_is_of(*piece, ref);
    mutex_unlock(&readahead->lock);
    return found;
}

void readahead_clear(struct readahead *readahead)
{
    mutex_lock(&readahead->lock);
    FOR_EACH_ITEM(piece, readahead->pieces)
        job_drop(&(*piece)->job);
    readahead->pieces.count = 0;
    readahead->bytes = 0;
    mutex_unlock(&readahead->lock);
}
