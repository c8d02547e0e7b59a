#include "store/records/segment.h"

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

uint32_t segment_plain_size(const struct segment *segment, unsigned shard)
{
    uint32_t start = segment->code->first_column[shard] * segment->cell_size;
    uint32_t end = segment->code->first_column[shard + 1] * segment->cell_size;

    return MIN(end, segment->length) - MIN(start, segment->length);
}
