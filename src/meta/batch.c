#include "meta/batch.h"

#include <errno.h>
#include <string.h>

enum {
    CHANGE_PUT = 1,
    CHANGE_DELETE = 2
};

struct change {
    bool deleted;
    size_t size;
    uint8_t value[];
};

static size_t encoded_size(struct span key, const struct change *change)
{
    return change ? 3 + key.size + (change->deleted ? 0 : 4 + change->size) : 0;
}

void batch_add(struct batch *batch, struct span key, const struct span *value)
{
    size_t size = value ? value->size : 0;
    struct change *change = xrealloc(NULL, 1, sizeof(*change) + size);

    change->deleted = !value;
    change->size = size;
    if (size)
        memcpy(change->value, value->data, size);
    batch->bytes += encoded_size(key, change);
    struct change *replaced = map_put(&batch->changes, key, change);
    batch->bytes -= encoded_size(key, replaced);
    free(replaced);
}

static void absorb_change(struct span key, void *value, void *batch)
{
    const struct change *change = value;

    batch_add(batch, key, change->deleted ? NULL : &(struct span){change->value, change->size});
}

void batch_absorb(struct batch *batch, struct batch *later)
{
    map_each(&later->changes, absorb_change, batch);
    batch_clear(later);
}

void change_encode(struct buffer *out, struct span key, const struct span *value)
{
    put_int(out, value ? CHANGE_PUT : CHANGE_DELETE, 1);
    put_int(out, key.size, 2);
    put_bytes(out, key.data, key.size);
    if (value) {
        put_int(out, value->size, 4);
        put_bytes(out, value->data, value->size);
    }
}

static void encode_change(struct span key, void *value, void *out)
{
    const struct change *change = value;

    change_encode(out, key, change->deleted ? NULL : &(struct span){change->value, change->size});
}

void batch_encode(const struct batch *batch, struct buffer *out)
{
    map_each(&batch->changes, encode_change, out);
}

void batch_clear(struct batch *batch)
{
    map_clear(&batch->changes, free);
    batch->bytes = 0;
}

int changes_apply(struct index *index, struct span changes, bool ascending)
{
    struct reader reader = {.rest = changes};

    while (reader.rest.size > 0) {
        unsigned tag = take_int(&reader, 1);
        if (tag != CHANGE_PUT && tag != CHANGE_DELETE)
            return -EPROTONOSUPPORT;
        struct span key = take_span(&reader, take_int(&reader, 2));
        struct span value = take_span(&reader, tag == CHANGE_PUT ? take_int(&reader, 4) : 0);
        if (reader.failed || key.size > KEY_LIMIT || !key_is_journalled(key))
            return -EBADMSG;
        if (tag == CHANGE_DELETE)
            index_delete(index, key);
        else if (ascending)
            index_append(index, key, value);
        else
            index_put(index, key, value);
    }
    return index_error(index);
}
