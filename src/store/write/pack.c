#include "store/write/pack.h"

#include <string.h>
#include <zstd.h>

#include "meta/session.h"

#define SAMPLE (2 * KIB)
#define ROOM_TO_PAD (256 * KIB) /* That spares the coding a copy. */

/* Returns its length, or 0 unless that is at most `most`. */
static uint32_t compress_frame(ZSTD_CCtx *state, struct span frame, unsigned level, size_t most,
                               uint8_t *out)
{
    size_t result = ZSTD_compressCCtx(state, out, ZSTD_COMPRESSBOUND(FRAME_SIZE), frame.data,
                                      frame.size, (int)level);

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
static struct blob *compress(struct segment *segment, struct blob *data)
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

static struct span unit_of(const struct blob *packed, uint32_t size, size_t unit)
{
    return span_of(packed->data + unit * PACKED_UNIT, MIN(PACKED_UNIT, size - unit * PACKED_UNIT));
}

/* Moves each unit to where it will be stored, which leaves a gap for its tag. */
static void spread_out(struct blob *packed, uint32_t size)
{
    for (size_t unit = howmany(size, PACKED_UNIT); unit-- > 0;) {
        struct span bytes = unit_of(packed, size, unit);
        memmove(packed->data + unit * STORED_UNIT, bytes.data, bytes.size);
    }
}

/* Bytes that are `ours` are encrypted in place, since one more buffer would pass the heap's limit.
 */
static struct blob *encrypt(const struct segment *segment, struct blob *packed, bool ours,
                            const struct secret *key)
{
    uint32_t size = segment_packed_size(segment), stored_size = segment_stored_size(segment);
    bool in_place = ours && packed->size >= stored_size;
    struct blob *stored =
        in_place ? blob_hold(packed)
                 : blob_new(stored_size + MIN(ROOM_TO_PAD, left_after(SEGMENT_LIMIT, stored_size)));
    struct cipher *cipher = cipher_new(key, FOR_SEGMENT, &segment->sealing.id);

    if (in_place)
        spread_out(packed, size);
    for (size_t unit = 0; unit * PACKED_UNIT < size; unit++) {
        uint8_t *out = stored->data + unit * STORED_UNIT;
        struct span plain = unit_of(packed, size, unit);
        cipher_encrypt(cipher, unit, span_of("", 0), in_place ? span_of(out, plain.size) : plain,
                       out);
    }
    cipher_free(cipher);
    return stored;
}

struct blob *pack(struct segment *segment, struct blob *data, const struct secret *key)
{
    struct blob *packed = segment->compression ? compress(segment, data) : blob_hold(data);

    segment->is_encrypted = key;
    if (!key)
        return packed;
    struct blob *stored = encrypt(segment, packed, packed != data, key);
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
