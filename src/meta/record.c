#include "meta/record.h"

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

struct blob *commit_encode(struct commit_header *header, const struct batch *batch)
{
    struct buffer bytes = {0};

    put_header(&bytes, RECORD_COMMIT, header);
    batch_encode(batch, &bytes);
    header->digest = digest_of_commit(buffer_span(&bytes));
    memcpy(bytes.data + 1, header->digest.bytes, DIGEST_SIZE);
    struct blob *blob = blob_copy(buffer_span(&bytes));
    buffer_free(&bytes);
    return blob;
}

void checkpoint_end_encode(const struct commit_header *covering, struct buffer *out)
{
    put_header(out, RECORD_CHECKPOINT_END, covering);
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
