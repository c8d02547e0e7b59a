/* Requests that change the keys. The command wraps a new one itself, so no secret is sent. */
#include "daemon/service.h"

#include <errno.h>

#include "base/json.h"
#include "pool/keys.h"

int answer_key_add(struct call *call)
{
    struct buffer bytes = {0};
    struct reader reader = {.failed =
                                !json_get_hex(json_object_get(call->request, "slot"), &bytes)};
    struct key_slot slot;

    reader.rest = buffer_span(&bytes);
    key_slot_decode(&reader, &slot);
    int result =
        reader_finished(&reader)
            ? keys_add(call->service->pool, slot, &call->why)
            : FAIL(&call->why, -EINVAL, "the request holds no key; use the daemon's own version");
    buffer_free(&bytes);
    if (result > 0)
        json_put_count(call->reply, "number", (uint64_t)result);
    return MIN(result, 0);
}

int answer_key_remove(struct call *call)
{
    return keys_remove(call->service->pool, (unsigned)json_get_count(call->request, "number"),
                       &call->why);
}
