#include "store/write/pack.h"

#include <assert.h>
#include <string.h>
#include <zstd.h>

#include "meta/session.h"

#define SAMPLE (2 * KIB)
#define ROOM_TO_PAD (256 * KIB) /* That spares the coding a copy. */

/*
 * Level 1 is for speed, but zstd slows it down for inputs as small as a frame. So it gets the
 * shortest match that it has for large ones, and a table that stays in the processor's first cache.
 */
static ZSTD_CCtx *state_at(ZSTD_CCtx *state, unsigned level)
{
    const struct {
        ZSTD_cParameter name;
        int value; /* 0 is the level's own. */
    } settings[] = {{ZSTD_c_compressionLevel, (int)level},
                    {ZSTD_c_minMatch, level == 1 ? 7 : 0},
                    {ZSTD_c_hashLog, level == 1 ? 11 : 0}};

    for (size_t i = 0; i < COUNT_OF(settings); i++) {
        size_t result = ZSTD_CCtx_setParameter(state, settings[i].name, settings[i].value);
        assert(!ZSTD_isError(result));
    }
    return state;
}

/* Returns its length, or 0 unless that is at most `most`. */
static uint32_t compress_frame(ZSTD_CCtx *state, struct span frame, unsigned level, size_t most,
                               uint8_t *out)
{
    size_t result = ZSTD_compress2(state_at(state, level), out, ZSTD_COMPRESSBOUND(FRAME_SIZE),
                                   frame.data, frame.size);

    return ZSTD_isError(result) || result > most ? 0 : (uint32_t)result;
}

/* What does not shrink tends to come in runs, so after one such frame a sample must show promise.
 */
static bool looks_hopeless(ZSTD_CCtx *state, struct span frame, uint8_t *out)
{
    return frame.size == FRAME_SIZE &&
           !compress_frame(state, span_of(frame.data + (FRAME_SIZE - SAMPLE) / 2, SAMPLE), 1,
                           SAMPLE - 1, out);
}

/* Nothing is copied until some frame has shrunk. */
static struct blob *compress(struct segment *segment, struct blob *data, size_t room)
{
    uint8_t *shrunk = xrealloc(NULL, ZSTD_COMPRESSBOUND(FRAME_SIZE), 1);
    ZSTD_CCtx *state = must_have(ZSTD_createCCtx());
    struct blob *packed = NULL;
    uint32_t end = 0, length = 1;

    for (uint32_t offset = 0; offset < segment->length; offset += FRAME_SIZE) {
        struct span frame = span_of(data->data + offset, MIN(FRAME_SIZE, segment->length - offset));
        length =
            !length && looks_hopeless(state, frame, shrunk)
                ? 0
                : compress_frame(state, frame, segment->compression, frame.size * 7 / 8, shrunk);
        if (length && !packed) {
            packed = blob_new(room);
            memcpy(packed->data, data->data, offset);
        }
        frame = length ? span_of(shrunk, length) : frame;
        if (packed)
            memcpy(packed->data + end, frame.data, frame.size);
        segment->frame_ends[offset / FRAME_SIZE] = end += (uint32_t)frame.size;
    }
    ZSTD_freeCCtx(state);
    free(shrunk);
    segment->compression = packed ? segment->compression : 0;
    return packed ? packed : blob_hold(data);
}

size_t pack_room_for(size_t length, const struct secret *key)
{
    size_t stored = length + howmany(length, PACKED_UNIT) * TAG_SIZE;

    return key ? stored + MIN(ROOM_TO_PAD, left_after(SEGMENT_LIMIT, stored)) : length;
}

struct blob *pack(struct segment *segment, struct blob *data, const struct secret *key,
                  struct encryption *of_data)
{
    struct blob *packed = segment->compression
                              ? compress(segment, data, pack_room_for(segment->length, key))
                              : blob_hold(data);
    struct encryption unshared;

    segment->is_encrypted = key;
    if (!key)
        return packed;
    encryption_init(&unshared);
    encryption_run(of_data && packed == data ? of_data : &unshared, packed, segment, key);
    encryption_destroy(&unshared);
    return packed;
}

void pack_record_feature(struct store *store)
{
    struct meta *meta = store->meta;
    bool is_needed = meta->settings.compression || store->saved_by_compression || store->packing;

    if (!meta->writable || is_needed == meta->recorded_compression)
        return;
    meta->recorded_compression = is_needed;
    session_record_features(meta);
    store->compression_counts_from = meta->changes;
}

bool pack_may_compress(const struct store *store)
{
    const struct meta *meta = store->meta;

    return meta->recorded_compression &&
           (!meta->is_frozen || meta->frozen_changes >= store->compression_counts_from);
}
