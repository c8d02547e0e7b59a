#include <errno.h>

#include "code/plan.h"
#include "store/read/helper.h"
#include "store/read/piece.h"

/* For the cells that are read, and again for their sums. */
#define MEMORY_LIMIT (2 * SEGMENT_LIMIT)

struct work {
    struct helper_request request;
    struct target target;
    struct map cells; /* By number: its bytes, in a blob. */
    uint64_t read_bytes;
};

static bool decode(struct span bytes, struct helper_request *request)
{
    struct reader reader = {.rest = bytes};
    unsigned operation = take_int(&reader, 1);

    request->operation = (enum helper_operation)operation;
    take_bytes(&reader, request->member.bytes, ID_SIZE);
    shard_ref_decode(&reader, &request->shard);
    request->cells = take_int(&reader, 2);
    for (size_t sums = take_int(&reader, 2); sums > 0 && !reader.failed; sums--) {
        struct row sum = {.count = take_int(&reader, 2)};
        struct reader terms = {.rest = take_span(&reader, (uint64_t)sum.count * 5)};
        sum.terms = xcalloc(reader.failed ? 0 : sum.count, sizeof(*sum.terms));
        for (unsigned t = 0; !reader.failed && t < sum.count; t++) {
            sum.terms[t].index = take_int(&terms, 4);
            sum.terms[t].factor = take_int(&terms, 1);
            reader.failed = sum.terms[t].index >= request->cells * CODE_MAX_SHARDS;
        }
        reader.failed |= sum.count == 0 || sum.count > 2 * request->cells;
        ARRAY_PUSH(request->sums, sum);
    }
    return reader_finished(&reader) &&
           (operation == HELPER_COMBINE || operation == HELPER_VERIFY) &&
           !id_is_zero(&request->member) && request->cells > 0 &&
           request->cells <= CODE_MAX_CELLS && request->shard.size % request->cells == 0 &&
           request->sums.count * (request->shard.size / request->cells) <= MEMORY_LIMIT;
}

/* Each cell is read once, however many sums it is in. */
static int load_cell(struct work *work, uint32_t cell, uint8_t **bytes)
{
    struct blob *blob = map_get(&work->cells, KEY_OF(cell));
    struct shard_ref ref = work->request.shard;
    uint32_t size = ref.size / work->request.cells;
    int error = 0;

    if (!blob && (work->cells.count + 1) * size > MEMORY_LIMIT)
        return -E2BIG;
    if (!blob) {
        blob = blob_new(size);
        ref.shard = cell / work->request.cells;
        map_put(&work->cells, KEY_OF(cell), blob);
        error = pieces_read(work->target, &ref, cell % work->request.cells * size, size, blob->data,
                            &work->read_bytes);
    }
    *bytes = blob->data;
    return error;
}

static int combine(struct work *work, struct buffer *reply)
{
    size_t size = work->request.shard.size / work->request.cells;
    uint8_t **cells = xcalloc((size_t)2 * work->request.cells, sizeof(*cells));
    int error = 0;

    FOR_EACH_ITEM(sum, work->request.sums) {
        for (unsigned t = 0; !error && t < sum->count; t++)
            error = load_cell(work, sum->terms[t].index, &cells[t]);
        if (!error)
            row_apply(sum, size, cells, buffer_extend(reply, size));
    }
    free(cells);
    return error;
}

static int verify(struct work *work, struct buffer *reply)
{
    struct shard_verification *verification = shard_verify(work->target, &work->request.shard);
    int error = job_wait(&verification->job);

    if (!error)
        put_bytes(reply, verification->digest.bytes, DIGEST_SIZE);
    work->read_bytes = shard_file_size(work->request.shard.size);
    job_drop(&verification->job);
    return error;
}

static void drop_cell(void *blob)
{
    blob_drop(blob);
}

void helper_answer(struct backend *backend, struct span request, struct buffer *reply)
{
    struct work work = {0};
    enum helper_status status = HELPER_REFUSED;

    reply->size = 0;
    buffer_extend(reply, HELPER_REPLY_HEADER);
    if (decode(request, &work.request)) {
        work.target = (struct target){backend, work.request.member};
        status = (work.request.operation == HELPER_COMBINE ? combine(&work, reply)
                                                           : verify(&work, reply))
                     ? HELPER_FAILED
                     : HELPER_DONE;
    }
    if (status != HELPER_DONE)
        reply->size = HELPER_REPLY_HEADER;
    reply->data[0] = (uint8_t)status;
    store_be(reply->data + 1, work.read_bytes, 8);
    store_be(reply->data + 9, reply->size - HELPER_REPLY_HEADER, 4);
    store_be(reply->data + 13,
             crc32c(0, reply->data + HELPER_REPLY_HEADER, reply->size - HELPER_REPLY_HEADER), 4);
    map_clear(&work.cells, drop_cell);
    rows_free(work.request.sums.items, work.request.sums.count);
}
