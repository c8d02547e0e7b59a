#include "upkeep/rebuild.h"

#include <errno.h>

#include "base/thread.h"
#include "meta/presence.h"
#include "store/read.h"
#include "store/space.h"

struct rebuilding {
    struct hold *hold;
    shard_set shards;
    shard_set suspects;
    struct shard_destination targets[CODE_MAX_SHARDS];
    struct job *writes[CODE_MAX_SHARDS];
    int results[CODE_MAX_SHARDS];
    uint64_t written_bytes;
};

/* Starts writing those that match their digests, and returns the ones that were decoded and do not.
 */
static shard_set decode_and_write(struct rebuilding *rebuilding, shard_set shards)
{
    const struct segment *segment = &rebuilding->hold->segment;
    struct blob *blobs[CODE_MAX_SHARDS];
    uint8_t *out[CODE_MAX_SHARDS] = {0};
    shard_set wrong = 0;

    FOR_EACH_SHARD(shard, shards) {
        blobs[shard] = blob_new(segment_shard_size(segment));
        out[shard] = blobs[shard]->data;
    }
    shard_set decoded = decode_shards(rebuilding->hold, shards, out);
    hold_forget(rebuilding->hold);
    FOR_EACH_SHARD(shard, shards) {
        struct shard_body body = {.parts = {blob_span(blobs[shard])}, .owners = {blobs[shard]}};
        struct digest digest;
        struct blob *tail =
            decoded & SHARD(shard) ? shard_make_tail(segment, shard, &body, &digest) : NULL;
        if (tail && digest_equal(&digest, &segment->digests[shard]))
            rebuilding->writes[shard] =
                shard_write(rebuilding->targets[shard], segment, shard, &body, tail, true);
        else if (tail)
            wrong |= SHARD(shard);
        blob_drop(tail);
        blob_drop(blobs[shard]);
    }
    return wrong;
}

static void await_writes(struct rebuilding *rebuilding)
{
    FOR_EACH_SHARD(shard, rebuilding->shards) {
        struct job *write = rebuilding->writes[shard];
        rebuilding->results[shard] = write ? job_finish(write) : -ENODATA;
        if (!rebuilding->results[shard])
            rebuilding->written_bytes +=
                shard_file_size(segment_shard_size(&rebuilding->hold->segment));
    }
}

/* A forged shard has good checksums, and shows only in what is made from it. */
static void decode_around_forgeries(struct rebuilding *rebuilding, shard_set wrong)
{
    struct hold *hold = rebuilding->hold;
    shard_set absent = hold->absent;

    hold->absent |= rebuilding->suspects;
    if (rebuilding->suspects)
        wrong = decode_and_write(rebuilding, wrong);
    FOR_EACH_SHARD(shard, FIRST_SHARDS(hold->segment.code->shards) & ~hold->absent) {
        hold->absent |= SHARD(shard);
        if (wrong)
            decode_and_write(rebuilding, wrong);
        hold->absent &= ~SHARD(shard);
        FOR_EACH_SHARD(done, wrong)
            if (rebuilding->writes[done]) {
                wrong &= ~SHARD(done);
                hold->bad_blocks[shard]++;
            }
    }
    hold->absent = absent;
}

/* A suspect that reads well is written too: it may be in a cache only. Waits. */
static void rebuild(struct pool *pool, struct rebuilding *rebuilding)
{
    pool->repair.decoding++;
    mutex_unlock(&pool->meta->lock);
    /* A forgery may even have the digest of the true shard, since that is made of checksums. */
    shard_set doubted = rebuilding->hold->segment.is_encrypted
                            ? rebuilding->suspects & ~rebuilding->hold->absent
                            : 0;
    shard_set rest = rebuilding->shards;
    if (doubted) {
        rebuilding->hold->absent |= doubted;
        decode_and_write(rebuilding, rest);
        rebuilding->hold->absent &= ~doubted;
    }
    FOR_EACH_SHARD(shard, rebuilding->shards)
        rest &= rebuilding->writes[shard] ? ~SHARD(shard) : rest;
    shard_set wrong = decode_and_write(rebuilding, rest);
    if (wrong && offload_distrust(rebuilding->hold))
        wrong = decode_and_write(rebuilding, wrong);
    if (wrong)
        decode_around_forgeries(rebuilding, wrong);
    mutex_lock(&pool->meta->lock);
    pool->repair.decoding--;
    cond_broadcast(&pool->turn);
    mutex_unlock(&pool->meta->lock);
    await_writes(rebuilding);
    mutex_lock(&pool->meta->lock);
}

static int record_results(struct pool *pool, uint64_t id, const struct destinations *destinations,
                          const struct rebuilding *rebuilding)
{
    struct segment segment;
    int error = 0;

    if (!segment_get(pool->store, id, &segment))
        return 0;
    FOR_EACH_SHARD(shard, destinations->shards) {
        struct member *member = destinations->members[shard];
        struct member *holder = roster_member(pool->meta, segment.places[shard].member);
        int result = rebuilding->results[shard];
        if (!result) {
            holder->inventory_incomplete |= holder != member && holder->current;
            segment.places[shard] = (struct shard_place){member->number, SHARD_PRESENT};
        }
        if (error_is_full(result))
            share_consume(pool->store, member, UINT64_MAX / 2);
        else if (result && result != -ENODATA)
            member_fail(pool->meta, member, result);
        error = error == -ENODATA || !result ? error : result;
    }
    if (!error)
        segment.flags &= ~(unsigned)SEGMENT_HAS_LOSS;
    segment_save(pool->store, &segment, false);
    return error;
}

static int rebuild_alone(struct pool *pool, uint64_t id, const struct destinations *destinations)
{
    struct rebuilding rebuilding = {.hold = hold_take(pool->store, id, HOLD_FOR_UPKEEP),
                                    .shards = destinations->shards};
    struct hold *hold = rebuilding.hold;

    if (!hold)
        return 0;
    FOR_EACH_SHARD(shard, destinations->shards) {
        const struct shard_place *place = &hold->segment.places[shard];
        rebuilding.targets[shard] = share_destination(pool->store, destinations->members[shard]);
        if (place->state == SHARD_SUSPECT)
            rebuilding.suspects |= SHARD(shard);
        destinations->members[shard]->incoming++;
        /* The other rebuilds must not count on the same room. */
        share_consume(pool->store, destinations->members[shard],
                      shard_file_size(segment_shard_size(&hold->segment)));
    }
    rebuild(pool, &rebuilding);

    FOR_EACH_SHARD(shard, destinations->shards)
        destinations->members[shard]->incoming--;
    pool->repair.traffic.rebuilt_bytes += rebuilding.written_bytes;
    pool->repair.traffic.read_bytes += hold->read_bytes;
    pool->repair.traffic.transferred_bytes += hold->transferred_bytes;
    /* Damage that was already known is not counted against the backend again. */
    FOR_EACH_SHARD(shard, rebuilding.suspects)
        hold->bad_blocks[shard] = 0;
    hold_release(hold);
    return record_results(pool, id, destinations, &rebuilding);
}

int rebuild_segment(struct pool *pool, uint64_t id, const struct destinations *destinations)
{
    /* Two at once would write the same temporary files. */
    if (map_get(&pool->repair.under_way, KEY_OF(id)))
        return -EAGAIN;
    map_put(&pool->repair.under_way, KEY_OF(id), pool);
    int error = rebuild_alone(pool, id, destinations);
    map_remove(&pool->repair.under_way, KEY_OF(id));
    return error;
}
