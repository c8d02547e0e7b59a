#include "meta/record.h"

#include <assert.h>
#include <string.h>

#define DIGESTED_FROM (1 + DIGEST_SIZE)

static void put_header(struct buffer *out, enum record_kind kind,
                       const struct commit_header *header)
{
    put_int(out, kind, 1);
    put_bytes(out, header->digest.bytes, DIGEST_SIZE);
    put_bytes(out, header->pool.bytes, ID_SIZE);
    put_int(out, header->epoch, 8);
    put_bytes(out, header->epoch_id.bytes, ID_SIZE);
    put_int(out, header->number, 8);
    put_bytes(out, header->previous.bytes, DIGEST_SIZE);
    put_int(out, header->flags, 1);
}

static struct digest digest_of_commit(struct span payload)
{
    return digest_of(span_of(payload.data + DIGESTED_FROM, payload.size - DIGESTED_FROM));
}

/* What an envelope vouches for besides its contents. `front` is all of the record before it. */
static struct buffer context_of(struct span front, struct record_place place)
{
    bool is_commit = front.data[0] == RECORD_COMMIT;
    size_t from = is_commit ? DIGESTED_FROM : 1; /* Its digest covers the envelope. */
    struct buffer context = {0};

    put_int(&context, front.data[0], 1);
    put_bytes(&context, front.data + from, front.size - from);
    if (!is_commit) {
        assert(place.file);
        put_int(&context, place.offset, 8);
        put_bytes(&context, place.file, strlen(place.file));
    }
    return context;
}

static void put_changes(struct buffer *record, struct span changes, const struct secret *key,
                        struct record_place place)
{
    if (!key) {
        put_bytes(record, changes.data, changes.size);
        return;
    }
    struct buffer context = context_of(buffer_span(record), place);
    envelope_seal(key, FOR_RECORD, buffer_span(&context), changes, record);
    buffer_free(&context);
}

struct blob *commit_encode(struct commit_header *header, const struct batch *batch,
                           const struct secret *key)
{
    struct buffer bytes = {0}, changes = {0};

    put_header(&bytes, RECORD_COMMIT, header);
    batch_encode(batch, key ? &changes : &bytes);
    if (key)
        put_changes(&bytes, buffer_span(&changes), key, (struct record_place){0});
    buffer_free(&changes);
    header->digest = digest_of_commit(buffer_span(&bytes));
    memcpy(bytes.data + 1, header->digest.bytes, DIGEST_SIZE);
    struct blob *blob = blob_copy(buffer_span(&bytes));
    buffer_free(&bytes);
    return blob;
}

void checkpoint_part_encode(struct span changes, const struct secret *key,
                            struct record_place place, struct buffer *out)
{
    put_int(out, RECORD_CHECKPOINT_PART, 1);
    put_changes(out, changes, key, place);
}

void checkpoint_end_encode(const struct commit_header *covering, const struct secret *key,
                           struct record_place place, struct buffer *out)
{
    put_header(out, RECORD_CHECKPOINT_END, covering);
    put_changes(out, span_of("", 0), key, place);
}

bool record_decode(struct span payload, struct record *record)
{
    struct reader reader = {.rest = payload};
    struct commit_header *header = &record->header;
    unsigned kind = take_int(&reader, 1);

    *record = (struct record){.kind = (enum record_kind)kind};
    if (kind == RECORD_COMMIT || kind == RECORD_CHECKPOINT_END) {
        take_bytes(&reader, header->digest.bytes, DIGEST_SIZE);
        take_bytes(&reader, header->pool.bytes, ID_SIZE);
        header->epoch = take_int(&reader, 8);
        take_bytes(&reader, header->epoch_id.bytes, ID_SIZE);
        header->number = take_int(&reader, 8);
        take_bytes(&reader, header->previous.bytes, DIGEST_SIZE);
        header->flags = take_int(&reader, 1);
        if (header->number == 0)
            return false;
    } else if (kind != RECORD_CHECKPOINT_PART) {
        return false;
    }
    record->changes = reader.rest;
    return !reader.failed;
}

bool record_unseal(struct span payload, const struct secret *key, struct record_place place,
                   struct record *record, struct buffer *scratch)
{
    bool decodes = record_decode(payload, record);

    if (!decodes || !key)
        return decodes;
    struct buffer context =
        context_of(span_of(payload.data, payload.size - record->changes.size), place);
    scratch->size = 0;
    bool is_genuine =
        envelope_open(key, FOR_RECORD, buffer_span(&context), record->changes, scratch) &&
        (record->kind != RECORD_COMMIT || commit_is_genuine(payload));
    record->changes = buffer_span(scratch);
    buffer_free(&context);
    return is_genuine;
}

bool record_is_from_later_version(struct span payload)
{
    struct record record;

    if (!record_decode(payload, &record))
        return record.kind > RECORD_CHECKPOINT_END;
    return record.header.flags & ~(unsigned)(COMMIT_OPENS | COMMIT_FORCED | COMMIT_CLOSES);
}

bool commit_is_genuine(struct span payload)
{
    struct digest digest = digest_of_commit(payload);

    return memcmp(digest.bytes, payload.data + 1, DIGEST_SIZE) == 0;
}

int commit_compare(const struct commit_header *a, const struct commit_header *b)
{
    return a->epoch != b->epoch ? ORDER_OF(a->epoch, b->epoch) : ORDER_OF(a->number, b->number);
}
