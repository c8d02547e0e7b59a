#include "store/write/pack.h"

#include <string.h>
#include <zstd.h>

#include "meta/session.h"

#define SAMPLE (2 * KIB)
#define ROOM_TO_PAD (256 * KIB) /* That spares the coding a copy. */

/* Returns its length, or 0 if it would save less than an eighth. */
static uint32_t compress_frame(ZSTD_CCtx *state, struct span frame, unsigned level, uint8_t *out)
{
    size_t result = ZSTD_compressCCtx(state, out, ZSTD_COMPRESSBOUND(FRAME_SIZE), frame.data,
                                      frame.size, (int)level);

    return ZSTD_isError(result) || result > frame.size * 7 / 8 ? 0 : (uint32_t)result;
}

/* What does not shrink tends to come in runs, so after one such frame a sample must show promise.
 */
static bool looks_hopeless(ZSTD_CCtx *state, struct span frame, uint8_t *out)
{
    if (frame.size < FRAME_SIZE)
        return false;
    size_t result = ZSTD_compressCCtx(state, out, ZSTD_COMPRESSBOUND(FRAME_SIZE),
                                      frame.data + (FRAME_SIZE - SAMPLE) / 2, SAMPLE, 1);
    return ZSTD_isError(result) || result >= SAMPLE;
}

/* Nothing is copied until some frame has shrunk. */
static struct blob *compress(struct segment *segment, struct blob *data)
{
    uint8_t *shrunk = xrealloc(NULL, ZSTD_COMPRESSBOUND(FRAME_SIZE), 1);
    ZSTD_CCtx *state = must_have(ZSTD_createCCtx());
    struct blob *packed = NULL;
    uint32_t end = 0, length = 1;

    for (uint32_t offset = 0; offset < segment->length; offset += FRAME_SIZE) {
        struct span frame = span_of(data->data + offset, MIN(FRAME_SIZE, segment->length - offset));
        length = !length && looks_hopeless(state, frame, shrunk)
                     ? 0
                     : compress_frame(state, frame, segment->compression, shrunk);
        if (length && !packed) {
            packed = blob_new(segment->length);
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

static struct blob *encrypt(const struct segment *segment, const struct blob *packed,
                            const struct secret *key)
{
    uint32_t size = segment_packed_size(segment), stored_size = segment_stored_size(segment);
    struct blob *stored =
        blob_new(stored_size + MIN(ROOM_TO_PAD, left_after(SEGMENT_LIMIT, stored_size)));
    struct cipher *cipher = cipher_new(key, FOR_SEGMENT, &segment->sealing.id);

    for (size_t unit = 0; unit * PACKED_UNIT < size; unit++)
        cipher_encrypt(
            cipher, unit, span_of("", 0),
            span_of(packed->data + unit * PACKED_UNIT, MIN(PACKED_UNIT, size - unit * PACKED_UNIT)),
            stored->data + unit * STORED_UNIT);
    cipher_free(cipher);
    return stored;
}

struct blob *pack(struct segment *segment, struct blob *data, const struct secret *key)
{
    struct blob *packed = segment->compression ? compress(segment, data) : blob_hold(data);

    segment->is_encrypted = key;
    if (!key)
        return packed;
    struct blob *stored = encrypt(segment, packed, key);
    blob_drop(packed);
    return stored;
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
