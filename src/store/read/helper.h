/*
 * The helper: work on shards that is done on their own server, so that only the result travels.
 * A request names files by ids alone, so a helper reads nothing outside its backend, and it sends
 * only bytes that passed their checksums. docs/format.md has the messages. Takes no lock.
 */
#pragma once

#include "backend/remote.h"
#include "code/solve.h"
#include "store/records/shard.h"

#define HELPER_GREETING "galloper helper 1\n"
#define HELPER_REQUEST_LIMIT MIB
#define HELPER_REPLY_HEADER 17

enum helper_operation {
    HELPER_COMBINE = 1,
    HELPER_VERIFY = 2,
};

enum helper_status {
    HELPER_DONE = 0,
    HELPER_FAILED = 1, /* The file is missing, damaged or unreadable. */
    HELPER_REFUSED = 2,
};

struct helper_request {
    enum helper_operation operation;
    struct id member;
    struct shard_ref shard; /* Its number is that of the one to verify. */
    uint32_t cells;
    row_list sums; /* To combine, over the cells of this member's shards of the segment. */
};

void helper_request_encode(const struct helper_request *request, struct buffer *out);

/* The far end: answers one request, which is not trusted, from the backend's directory. */
void helper_answer(struct backend *backend, struct span request, struct buffer *reply);

struct helper_call {
    struct job job;
    struct remote *remote;
    struct buffer request;
    /* Once the job has succeeded: the sums one after another, or the digest of what was verified.
     */
    struct blob *result;
    uint64_t read_bytes;
};

/* The near end. */
struct helper_call *helper_call_start(struct remote *remote, const struct helper_request *request);
