#include "meta/batch.h"

#include <errno.h>
#include <string.h>

#include "index/state.h"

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

struct visitor {
    void (*visit)(struct span key, const struct span *value, void *context);
    void *context;
};

static void visit_change(struct span key, void *value, void *context)
{
    const struct change *change = value;
    const struct visitor *visitor = context;

    visitor->visit(key, change->deleted ? NULL : &(struct span){change->value, change->size},
                   visitor->context);
}

void batch_each(const struct batch *batch,
                void (*visit)(struct span key, const struct span *value, void *context),
                void *context)
{
    map_each(&batch->changes, visit_change, &(struct visitor){visit, context});
}

static void absorb_change(struct span key, const struct span *value, void *batch)
{
    batch_add(batch, key, value);
}

void batch_absorb(struct batch *batch, struct batch *later)
{
    batch_each(later, absorb_change, batch);
    batch_clear(later);
}

static void apply_change(struct span key, const struct span *value, void *index)
{
    if (value)
        index_put(index, key, *value);
    else
        index_delete(index, key);
}

void batch_apply(const struct batch *batch, struct index *index)
{
    batch_each(batch, apply_change, index);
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

static void encode_change(struct span key, const struct span *value, void *out)
{
    change_encode(out, key, value);
}

size_t batch_weight(const struct batch *batch)
{
    return MAX(batch->bytes, batch->changes.count * 128);
}

void batch_encode(const struct batch *batch, struct buffer *out)
{
    batch_each(batch, encode_change, out);
}

void batch_clear(struct batch *batch)
{
    map_clear(&batch->changes, free);
    batch->bytes = 0;
}

int changes_each(struct span changes,
                 void (*visit)(struct span key, const struct span *value, void *context),
                 void *context)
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
        visit(key, tag == CHANGE_PUT ? &value : NULL, context);
    }
    return 0;
}

struct application {
    struct index *index;
    struct batch *before;
};

static void note_and_apply(struct span key, const struct span *value, void *context)
{
    const struct application *to = context;
    struct span old;

    if (to->before && key_has_derivatives(key) && !map_get(&to->before->changes, key))
        batch_add(to->before, key, index_get(to->index, key, &old) ? &old : NULL);
    apply_change(key, value, to->index);
}

int changes_apply(struct index *index, struct span changes, struct batch *before)
{
    int error = changes_each(changes, note_and_apply, &(struct application){index, before});

    return error ? error : index_error(index);
}
