#include "store/records/segment.h"

bool segment_is_plain(const struct segment *segment)
{
    return !segment->compression && !segment->is_encrypted;
}

uint32_t segment_packed_size(const struct segment *segment)
{
    return segment->compression ? segment->frame_ends[(segment->length - 1) / FRAME_SIZE]
                                : segment->length;
}

uint32_t segment_stored_size(const struct segment *segment)
{
    uint32_t packed = segment_packed_size(segment);

    return packed + (segment->is_encrypted ? howmany(packed, PACKED_UNIT) * TAG_SIZE : 0);
}

struct frame segment_frame_at(const struct segment *segment, uint32_t offset)
{
    if (!segment->compression)
        return (struct frame){0, segment->length, 0, segment->length};
    uint32_t nth = offset / FRAME_SIZE, start = nth ? segment->frame_ends[nth - 1] : 0;
    return (struct frame){nth * FRAME_SIZE, MIN(FRAME_SIZE, segment->length - nth * FRAME_SIZE),
                          start, segment->frame_ends[nth] - start};
}

uint32_t segment_packed_offset(const struct segment *segment, uint32_t offset)
{
    if (offset >= segment->length)
        return segment_packed_size(segment);
    struct frame frame = segment_frame_at(segment, offset);
    return frame.packed_offset +
           (uint32_t)((uint64_t)(offset - frame.offset) * frame.packed_length / frame.length);
}

uint32_t segment_shard_size(const struct segment *segment)
{
    return segment->cell_size * segment->code->cells;
}

struct plain_run segment_locate(const struct segment *segment, uint32_t offset, uint32_t length)
{
    const struct code *code = segment->code;
    unsigned shard = code_cell_of_column(code, offset / segment->cell_size) / code->cells;
    uint32_t end = code->first_column[shard + 1] * segment->cell_size;

    return (struct plain_run){shard, offset - code->first_column[shard] * segment->cell_size,
                              MIN(length, end - offset)};
}

uint32_t segment_last_break(const struct segment *segment, uint32_t offset)
{
    uint32_t unit = segment->is_encrypted ? PACKED_UNIT : 1;
    uint32_t stored_unit = segment->is_encrypted ? STORED_UNIT : 1;
    uint32_t packed = segment_packed_offset(segment, offset);
    uint32_t stored = packed / unit * stored_unit + packed % unit;
    uint32_t start = (stored - segment_locate(segment, stored, 1).offset) / stored_unit * unit;

    if (!segment->compression)
        return start;
    uint32_t frames = offset / FRAME_SIZE;
    while (frames > 0 && (frames > 1 ? segment->frame_ends[frames - 2] : 0) >= start)
        frames--;
    return frames * FRAME_SIZE;
}

uint32_t segment_plain_size(const struct segment *segment, unsigned shard)
{
    uint32_t start = segment->code->first_column[shard] * segment->cell_size;
    uint32_t end = segment->code->first_column[shard + 1] * segment->cell_size;

    uint32_t size = segment_stored_size(segment);

    return MIN(end, size) - MIN(start, size);
}
