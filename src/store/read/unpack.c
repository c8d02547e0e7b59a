#include "store/read/unpack.h"

#include <errno.h>
#include <string.h>
#include <zstd.h>

#include "store/read/decrypt.h"

#define SPARE_STATES 4

static bool is_compressed(struct frame frame)
{
    return frame.packed_length < frame.length;
}

void unpack_want(struct hold *hold, uint32_t offset, uint32_t length)
{
    if (!length)
        return;
    struct frame first = segment_frame_at(&hold->segment, offset),
                 last = segment_frame_at(&hold->segment, offset + length - 1);
    uint32_t from = first.packed_offset + (is_compressed(first) ? 0 : offset - first.offset);
    uint32_t to = last.packed_offset +
                  (is_compressed(last) ? last.packed_length : offset + length - last.offset);
    decrypt_want(hold, from, to - from);
}

/* zstd is given no more room than the stated length. */
static bool expands_exactly(struct span packed, uint8_t *out, size_t length)
{
    /* Making one asks the processor what it can do, which is slow in a virtual machine. */
    static ZSTD_DCtx *_Atomic spares[SPARE_STATES];
    ZSTD_DCtx *state = NULL;

    for (size_t i = 0; !state && i < SPARE_STATES; i++)
        state = atomic_exchange(&spares[i], NULL);
    state = state ? state : must_have(ZSTD_createDCtx());
    size_t result = ZSTD_decompressDCtx(state, out, length, packed.data, packed.size);
    for (size_t i = 0; state && i < SPARE_STATES; i++)
        state = atomic_exchange(&spares[i], state);
    ZSTD_freeDCtx(state);
    return result == length;
}

static bool decompress(struct hold *hold, struct frame frame, uint8_t *out)
{
    uint8_t *packed = xrealloc(NULL, frame.packed_length, 1);

    bool is_whole =
        decrypt_read(hold, frame.packed_offset, frame.packed_length, packed, NULL) == 0 &&
        expands_exactly(span_of(packed, frame.packed_length), out, frame.length);
    free(packed);
    return is_whole;
}

static bool read_compressed(struct hold *hold, struct frame frame, struct range part, uint8_t *out)
{
    if (part.length == frame.length)
        return decompress(hold, frame, out);
    if (!hold->frame)
        hold->frame = xrealloc(NULL, FRAME_SIZE, 1);
    if (hold->frame_end != frame.offset + frame.length)
        hold->frame_end = decompress(hold, frame, hold->frame) ? frame.offset + frame.length : 0;
    if (hold->frame_end)
        memcpy(out, hold->frame + (part.offset - frame.offset), part.length);
    return hold->frame_end;
}

static bool read_as_it_is(struct hold *hold, struct frame frame, struct range part, uint8_t *out,
                          range_list *lost)
{
    uint32_t shift = frame.offset - frame.packed_offset;
    range_list gaps = {0};
    int error =
        decrypt_read(hold, (uint32_t)part.offset - shift, (uint32_t)part.length, out, &gaps);

    for (size_t i = 0; lost && i < gaps.count; i++)
        range_append(lost, gaps.items[i].offset + shift, gaps.items[i].length);
    free(gaps.items);
    return !error;
}

int unpack_read(struct hold *hold, uint32_t offset, uint32_t length, uint8_t *out, range_list *lost)
{
    bool whole = true;

    for (uint32_t at = offset; at < offset + length;) {
        struct frame frame = segment_frame_at(&hold->segment, at);
        struct range part = {at, MIN(offset + length, frame.offset + frame.length) - at};
        bool is_good = is_compressed(frame)
                           ? read_compressed(hold, frame, part, out + (at - offset))
                           : read_as_it_is(hold, frame, part, out + (at - offset), lost);
        if (!is_good && is_compressed(frame) && lost)
            range_append(lost, part.offset, part.length);
        whole &= is_good;
        at += (uint32_t)part.length;
    }
    return whole ? 0 : -EIO;
}
