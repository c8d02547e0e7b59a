#include "store/write/seal.h"

#include <errno.h>
#include <string.h>

#include "base/thread.h"
#include "code/plan.h"
#include "code/tolerance.h"
#include "meta/presence.h"
#include "store/records/liveness.h"
#include "store/space/disk_share.h"
#include "store/write/pack.h"

/* Whole blocks where that costs little, so that no block lies in two cells. */
static uint32_t cell_size_for(uint32_t length, unsigned columns)
{
    uint32_t size = howmany(length, columns);

    return roundup(size, size >= 64 * KIB ? CHECKED_BLOCK : size >= 2 * KIB ? 64 : 1);
}

/* Returns the data, padded with zeros to whole cells, with a reference. */
static struct blob *pad(const struct segment *segment, struct blob *data)
{
    size_t size = (size_t)segment->cell_size * segment->code->columns,
           stored = segment_stored_size(segment);
    struct blob *padded = size <= data->size ? blob_hold(data) : blob_new(size);

    if (padded != data)
        memcpy(padded->data, data->data, stored);
    memset(padded->data + stored, 0, size - stored);
    return padded;
}

/* The original cells are written from where they lie. */
static void encode(const struct segment *segment, struct blob *data, struct blob *parity,
                   struct shard_body *bodies)
{
    struct code *code = segment->code;
    uint8_t **cells = xcalloc((size_t)code->shards * code->cells, sizeof(*cells));
    uint8_t *next[2] = {data->data, parity->data};

    for (unsigned shard = 0; shard < code->shards; shard++) {
        size_t plain = (size_t)code->recipe.plain[shard] * segment->cell_size;
        bodies[shard] =
            (struct shard_body){.parts = {span_of(next[0], plain),
                                          span_of(next[1], segment_shard_size(segment) - plain)},
                                .owners = {data, parity}};
        for (unsigned cell = 0; cell < code->cells; cell++) {
            uint8_t **from = &next[cell >= code->recipe.plain[shard]];
            cells[shard * code->cells + cell] = *from;
            *from += segment->cell_size;
        }
    }
    code_encode_cells(code, cells, segment->cell_size);
    free(cells);
}

/* Runs without the lock. Absent shards get a digest too, which their repair must match. */
static void write_shards(struct segment *segment, struct blob *data,
                         const struct shard_destination *targets, int *errors)
{
    const struct code *code = segment->code;
    struct blob *padded = pad(segment, data);
    struct blob *parity =
        blob_new((size_t)segment->cell_size * (code->shards * code->cells - code->columns));
    struct shard_body bodies[CODE_MAX_SHARDS];
    struct job *jobs[CODE_MAX_SHARDS] = {0};

    encode(segment, padded, parity, bodies);
    for (unsigned shard = 0; shard < code->shards; shard++) {
        struct blob *tail =
            shard_make_tail(segment, shard, &bodies[shard], &segment->digests[shard]);
        if (segment->places[shard].state == SHARD_PRESENT)
            jobs[shard] = shard_write(targets[shard], segment, shard, &bodies[shard], tail, false);
        blob_drop(tail);
    }
    blob_drop(padded);
    blob_drop(parity);
    for (unsigned shard = 0; shard < code->shards; shard++)
        errors[shard] = jobs[shard] ? job_finish(jobs[shard]) : 0;
}

static shard_set present_shards(const struct segment *segment)
{
    shard_set present = 0;

    for (unsigned shard = 0; shard < segment->code->shards; shard++)
        if (segment->places[shard].state == SHARD_PRESENT)
            present |= SHARD(shard);
    return present;
}

static int place_and_write(struct store *store, struct segment *segment, struct blob *data,
                           int margin, const struct freed *freed)
{
    struct meta *meta = store->meta;
    struct shard_destination targets[CODE_MAX_SHARDS] = {0};
    int errors[CODE_MAX_SHARDS] = {0};
    bool full = false;

    if (!meta->writable || placement_choose(store, segment, freed) ||
        code_margin(segment->code, present_shards(segment)) < margin)
        return -EIO;
    segment->cell_size = cell_size_for(segment_stored_size(segment), segment->code->columns);
    for (unsigned shard = 0; shard < segment->code->shards; shard++) {
        struct member *member = roster_member(meta, segment->places[shard].member);
        targets[shard] = share_destination(store, member);
        member->incoming++;
        /* The other sealers must not count on the same room. */
        if (member->current)
            share_consume(store, member, shard_file_size(segment_shard_size(segment)));
    }

    store->sealing++;
    mutex_unlock(&meta->lock);
    write_shards(segment, data, targets, errors);
    mutex_lock(&meta->lock);
    shares_refresh(store); /* Something else may be filling the disks too. */
    store->sealing--;
    for (unsigned shard = 0; shard < segment->code->shards; shard++)
        roster_member(meta, segment->places[shard].member)->incoming--;

    shard_set attempted = present_shards(segment);
    FOR_EACH_SHARD(shard, attempted) {
        struct member *member = roster_member(meta, segment->places[shard].member);
        bool no_room = error_is_full(errors[shard]);
        if (no_room)
            share_consume(store, member, UINT64_MAX / 2);
        if (errors[shard])
            segment->places[shard].state = SHARD_ABSENT;
        if (errors[shard] && !no_room)
            member_fail(meta, member, errors[shard]);
        full |= no_room;
    }
    if (code_margin(segment->code, present_shards(segment)) >= margin)
        return 0;
    liveness_discard(store, segment, present_shards(segment));
    return full ? -ENOSPC : -EIO;
}

int seal(struct store *store, struct segment *segment, struct blob *data,
         struct encryption *of_data, int margin, const struct freed *freed)
{
    struct meta *meta = store->meta;

    segment->sealing = (struct sealing){segment->id, meta->epoch.counter, id_random()};
    segment->compression = pack_may_compress(store) ? segment->compression : 0;
    unsigned compresses = segment->compression > 0;
    if (!meta->writable || (!compresses && !meta->key))
        return place_and_write(store, segment, data, margin, freed);
    store->packing += compresses;
    mutex_unlock(&meta->lock);
    struct blob *stored = pack(segment, data, meta->key, of_data);
    mutex_lock(&meta->lock);
    int error = place_and_write(store, segment, stored, margin, freed);
    store->packing -= compresses;
    blob_drop(stored);
    return error;
}
