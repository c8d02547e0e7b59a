#include "meta/replay.h"

#include <assert.h>
#include <errno.h>

#include "backend/request.h"
#include "index/state.h"

#define READ_AHEAD (256 * KIB)
#define READ_AHEAD_IN_BULK (4 * MIB)

/* What the window has of that copy's file, from an offset on. */
static struct span in_window(const struct history *history, const struct place *copy,
                             uint64_t offset)
{
    const struct place *held = history->window.copy;
    uint64_t skipped = offset - history->window.offset;

    if (!held || held->survey != copy->survey || held->file != copy->file ||
        offset < history->window.offset || skipped > history->window.bytes->size)
        return span_of("", 0);
    return span_of(history->window.bytes->data + skipped, history->window.bytes->size - skipped);
}

/* At least `size` bytes, unless they cannot be read. */
static struct span view(struct history *history, const struct place *copy, uint64_t offset,
                        size_t size)
{
    /* Reading ahead may run into a bad sector that the record itself is clear of. */
    size_t sizes[] = {MAX(size, history->skimmed ? READ_AHEAD_IN_BULK : READ_AHEAD), size};

    for (size_t i = 0; i < COUNT_OF(sizes) && in_window(history, copy, offset).size < size; i++) {
        uint64_t rest = copy->survey->files.items[copy->file].end - offset;
        struct read_request *request =
            request_read(copy->survey->target, journal_path_of(place_file(copy)).text, offset,
                         MIN(sizes[i], rest));
        if (job_wait(&request->job) == 0) {
            blob_drop(history->window.bytes);
            history->window.bytes = blob_hold(request->bytes);
            history->window.copy = copy;
            history->window.offset = offset;
        }
        job_drop(&request->job);
    }
    return in_window(history, copy, offset);
}

/* The frame at an offset within the place. */
static bool read_copy(struct history *history, const struct place *copy, uint64_t within,
                      struct span *payload)
{
    const struct journal_name *file = place_file(copy);
    uint64_t offset = copy->offset + within;
    uint64_t size = copy->unread
                        ? frame_size(view(history, copy, offset, FRAME_HEADER_SIZE), file, offset)
                        : copy->size;
    struct record *record = &history->record;
    struct secret *key = copy->survey->key;

    /* The file may have changed since it was surveyed, even to another commit that is genuine. */
    return size && within + size <= copy->size &&
           frame_open(view(history, copy, offset, size), file, offset, payload) &&
           record_unseal(*payload, key, (struct record_place){file->text, offset}, record,
                         &history->decrypted) &&
           record->kind == copy->kind &&
           (record->kind != RECORD_COMMIT ||
            (digest_equal(&record->header.digest, &copy->header.digest) &&
             (key || commit_is_genuine(*payload))));
}

int history_read(struct history *history, const struct place *place, struct span *payload)
{
    for (; place; place = place->twin)
        if (read_copy(history, place, 0, payload))
            return 0;
    return -EIO;
}

/* It stays with the copy that was good last, and marks one that is not. */
static int read_within(struct history *history, const struct place *place,
                       const struct place **copy, uint64_t within, struct span *payload)
{
    const struct place *first = *copy;

    while ((*copy)->size != place->size || !read_copy(history, *copy, within, payload)) {
        (*copy)->survey->files.items[(*copy)->file].damaged |= (*copy)->unread;
        *copy = (*copy)->twin ? (*copy)->twin : place;
        if (*copy == first)
            return -EIO;
    }
    return 0;
}

struct replay {
    struct history *history;
    struct index *index;
    struct batch *before;
    struct progress progress;
    uint64_t done, total;
};

static int replay_place(struct replay *replay, const struct place *place)
{
    const struct place *copy = place;
    int error = 0;

    for (uint64_t within = 0; !error && within < place->size;) {
        struct span payload = {0};
        error = progress_is_unwanted(replay->progress)
                    ? -EINTR
                    : read_within(replay->history, place, &copy, within, &payload);
        if (!error)
            error = changes_apply(replay->index, replay->history->record.changes, replay->before);
        within += FRAME_HEADER_SIZE + payload.size;
        replay->done += FRAME_HEADER_SIZE + payload.size;
        progress_show(replay->progress, "reading metadata", replay->done, replay->total);
    }
    return error;
}

int replay_all(struct history *history, struct index *index, struct progress progress)
{
    struct replay replay = {.history = history, .index = index, .progress = progress};
    const place_list lists[] = {history->checkpoint, history->chain};
    int error = 0;

    assert(!history->floor);
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        FOR_EACH_ITEM(place, lists[i])
            replay.total += (*place)->size;
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        FOR_EACH_ITEM(place, lists[i])
            error = error ? error : replay_place(&replay, *place);
    return error;
}

int replay_after(struct history *history, uint64_t from, struct index *index, struct batch *before)
{
    struct replay replay = {.history = history, .index = index, .before = before};
    int error = 0;

    FOR_EACH_ITEM(commit, history->chain)
        if (!error && (*commit)->header.number > from)
            error = replay_place(&replay, *commit);
    return error;
}
