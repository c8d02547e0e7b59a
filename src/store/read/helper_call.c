#include <errno.h>

#include "store/read/helper.h"

void helper_request_encode(const struct helper_request *request, struct buffer *out)
{
    put_int(out, request->operation, 1);
    put_bytes(out, request->member.bytes, ID_SIZE);
    shard_ref_encode(&request->shard, out);
    put_int(out, request->cells, 2);
    put_int(out, request->sums.count, 2);
    FOR_EACH_ITEM(sum, request->sums) {
        put_int(out, sum->count, 2);
        for (unsigned t = 0; t < sum->count; t++) {
            put_int(out, sum->terms[t].index, 4);
            put_int(out, sum->terms[t].factor, 1);
        }
    }
}

/* Returns an error of the connection. That of the work goes in *outcome. */
static int exchange(struct helper_call *call, int *outcome)
{
    uint8_t length[4], header[HELPER_REPLY_HEADER];

    store_be(length, call->request.size, 4);
    int error = remote_send(call->remote, &call->job, span_of(length, 4));
    if (!error)
        error = remote_send(call->remote, &call->job, buffer_span(&call->request));
    if (!error)
        error = remote_receive(call->remote, &call->job, header, sizeof(header));
    if (error)
        return error;
    uint64_t size = load_be(header + 9, 4);
    if (header[0] == HELPER_FAILED && size == 0) {
        *outcome = -EIO;
        return 0;
    }
    if (header[0] != HELPER_DONE || size != call->result->size)
        return -EPROTO;
    call->read_bytes = load_be(header + 1, 8);
    error = remote_receive(call->remote, &call->job, call->result->data, size);
    return error                                                            ? error
           : crc32c(0, call->result->data, size) == load_be(header + 13, 4) ? 0
                                                                            : -EPROTO;
}

static int run_call(struct job *job)
{
    struct helper_call *call = (struct helper_call *)job;
    int outcome = 0, error = remote_begin(call->remote, job);

    if (!error)
        error = exchange(call, &outcome);
    remote_end(call->remote, error);
    return error ? error : outcome;
}

static void release_call(struct job *job)
{
    struct helper_call *call = (struct helper_call *)job;

    buffer_free(&call->request);
    blob_drop(call->result);
    remote_drop(call->remote);
}

struct helper_call *helper_call_start(struct remote *remote, const struct helper_request *request)
{
    struct helper_call *call = job_new(sizeof(*call), run_call, release_call);

    call->remote = remote_hold(remote); /* A job that is given up on still runs. */
    call->result = blob_new(request->operation == HELPER_VERIFY
                                ? DIGEST_SIZE
                                : request->sums.count * (request->shard.size / request->cells));
    helper_request_encode(request, &call->request);
    job_submit(&call->job, remote_target(remote), JOB_CHORE);
    return call;
}
