#include "store/read/hold.h"

#include <errno.h>
#include <inttypes.h>

#include "base/clock.h"
#include "meta/presence.h"
#include "store/read/helper.h"
#include "store/read/readahead.h"
#include "store/records/segment_table.h"

#define HEDGE_FRACTION 200 /* Of io_timeout: 50 ms by default. */
#define HEDGE_FACTOR 3

static struct remote *hold_remote(const struct meta *meta, struct site *site)
{
    const struct backend_settings *settings = &site->settings;

    if (settings->shell && !site->remote)
        site->remote = remote_open(settings->shell,
                                   settings->remote_path ? settings->remote_path : settings->path,
                                   HELPER_GREETING, meta->settings.io_timeout);
    return site->remote ? remote_hold(site->remote) : NULL;
}

struct hold *hold_take(struct store *store, uint64_t segment, enum hold_purpose purpose)
{
    struct hold *hold = xcalloc(1, sizeof(*hold));

    if (!segment_get(store, segment, &hold->segment)) {
        free(hold);
        return NULL;
    }
    hold->store = store;
    hold->purpose = purpose;
    for (unsigned shard = 0; shard < hold->segment.code->shards; shard++) {
        const struct shard_place *place = &hold->segment.places[shard];
        hold->targets[shard] = member_target(roster_member(store->meta, place->member));
        if (!hold->targets[shard].backend || place->state == SHARD_ABSENT)
            hold->absent |= SHARD(shard);
        else if (purpose == HOLD_FOR_UPKEEP)
            hold->remotes[shard] =
                hold_remote(store->meta, roster_member(store->meta, place->member)->site);
    }
    hold->patience = store->meta->settings.io_timeout / HEDGE_FRACTION;
    pin_add(store, &hold->pin, segment);
    return hold;
}

static void shard_report(struct store *store, const struct segment *segment, unsigned shard,
                         int error, uint32_t bad_blocks)
{
    struct member *member = roster_member(store->meta, segment->places[shard].member);

    if (!error || error == -ECANCELED || error == -EMFILE || error == -ENFILE || error == -ENOMEM)
        return;
    if (error == -ENODEV || error == -ETIMEDOUT) {
        member_fail(store->meta, member, error);
        return;
    }
    /* The writer may have deleted it, and keeps the records. */
    if (store->meta->follows) {
        store->missing_files += error == -ENOENT || error == -ESTALE;
        return;
    }
    if (error == -EBADMSG)
        member->checksum_errors += bad_blocks;
    else
        member->io_errors++;
    if (segment->places[shard].state == SHARD_PRESENT)
        log_note("backend %s: a shard of segment %" PRIu64 " is %s", member->name, segment->id,
                 error == -ENOENT ? "missing" : "damaged");
    member_save(store->meta, member);
    /* One file that is gone suggests more. */
    member->needs_inventory |= error == -ENOENT;
    segment_mark(store, segment->id, shard, member->number,
                 error == -ENOENT ? SHARD_ABSENT : SHARD_SUSPECT);
}

void hold_forget(struct hold *hold)
{
    FOR_EACH_ITEM(piece, hold->pieces)
        job_drop(&(*piece)->job);
    hold->pieces.count = 0;
}

void hold_release(struct hold *hold)
{
    for (unsigned shard = 0; shard < hold->segment.code->shards; shard++) {
        int error = hold->errors[shard]       ? hold->errors[shard]
                    : hold->bad_blocks[shard] ? -EBADMSG
                                              : 0;
        shard_report(hold->store, &hold->segment, shard, error, hold->bad_blocks[shard]);
        remote_drop(hold->remotes[shard]);
        if (hold->verifications[shard])
            job_drop(&hold->verifications[shard]->job);
    }
    pin_remove(hold->store, &hold->pin);
    hold_forget(hold);
    free(hold->pieces.items);
    free(hold->wanted.items);
    cipher_free(hold->cipher);
    free(hold->frame);
    free(hold);
}

void hold_want(struct hold *hold, unsigned shard, uint32_t offset, uint32_t length)
{
    if (!(hold->absent & SHARD(shard)))
        ARRAY_PUSH(hold->wanted,
                   (struct block_range){shard, offset / CHECKED_BLOCK, BLOCKS_IN(offset + length)});
}

/* The piece that has this block, starting one that reaches at most to `end` if there is none. */
static struct piece *piece_for(struct hold *hold, unsigned shard, uint32_t block, uint32_t end)
{
    struct shard_ref ref = shard_ref_of(&hold->segment, shard);
    bool ahead = hold->purpose == HOLD_TO_READ_AHEAD;
    uint32_t most = hold->purpose == HOLD_TO_READ ? PIECE_BLOCKS : SWEEP_BLOCKS;
    struct piece *piece = NULL;

    FOR_EACH_ITEM(held, hold->pieces) {
        if (piece_covers(*held, &ref, block))
            return *held;
        if ((*held)->ref.shard == shard && (*held)->first > block)
            end = MIN(end, (*held)->first);
    }
    if (hold->purpose != HOLD_FOR_UPKEEP)
        piece = readahead_find(hold->store->readahead, &ref, block, &end, ahead);
    if (piece && !ahead)
        job_hurry(&piece->job);
    if (!piece) {
        piece = piece_start(hold->targets[shard], &ref, block, MIN(end - block, most),
                            hold->purpose == HOLD_TO_READ ? JOB_URGENT : JOB_SWEEP);
        hold->read_bytes += piece_disk_bytes(piece);
        hold->transferred_bytes += piece_disk_bytes(piece);
        if (ahead)
            readahead_add(hold->store->readahead, piece);
    }
    ARRAY_PUSH(hold->pieces, piece);
    return piece;
}

static int compare_ranges(const void *left, const void *right)
{
    const struct block_range *a = left, *b = right;

    return a->shard != b->shard ? ORDER_OF(a->shard, b->shard) : ORDER_OF(a->first, b->first);
}

void hold_fetch(struct hold *hold)
{
    const struct block_range *ranges = hold->wanted.items;

    ARRAY_SORT(hold->wanted, compare_ranges);
    for (size_t i = 0; i < hold->wanted.count;) {
        struct block_range run = ranges[i++];
        for (; i < hold->wanted.count && ranges[i].shard == run.shard && ranges[i].first <= run.end;
             i++)
            run.end = MAX(run.end, ranges[i].end);
        while (run.first < run.end) {
            const struct piece *piece = piece_for(hold, run.shard, run.first, run.end);
            run.first = piece->first + piece->count;
        }
    }
    hold->wanted.count = 0;
}

void hold_warm_tables(struct hold *hold)
{
    shard_set shards = FIRST_SHARDS(hold->segment.code->shards) & ~hold->absent;
    bool seeks = false;

    FOR_EACH_SHARD(shard, shards)
        seeks |= backend_read_delay(hold->targets[shard].backend, false) > SEEKING_DELAY;
    if (!seeks)
        return;
    FOR_EACH_SHARD(shard, shards) {
        struct shard_ref ref = shard_ref_of(&hold->segment, shard);
        if (!segment_plain_size(&hold->segment, shard) ||
            !backend_is_idle(hold->targets[shard].backend) ||
            readahead_knows(hold->store->readahead, &ref))
            continue;
        struct piece *piece = piece_start(hold->targets[shard], &ref, 0, 0, JOB_SWEEP);
        readahead_add(hold->store->readahead, piece);
        job_drop(&piece->job);
    }
}

struct view hold_view(struct hold *hold, unsigned shard, uint32_t offset, uint32_t length)
{
    if (hold->absent & SHARD(shard))
        return (struct view){NULL, length};

    struct piece *piece =
        piece_for(hold, shard, offset / CHECKED_BLOCK, BLOCKS_IN(offset + length));
    int error = job_wait(&piece->job);
    if (error) {
        hold->errors[shard] = error;
        hold->absent |= SHARD(shard);
        return (struct view){NULL, length};
    }
    if (piece->bad_count && !atomic_exchange(&piece->reported, true))
        hold->bad_blocks[shard] += piece->bad_count;

    uint32_t within = offset - piece->first * CHECKED_BLOCK, block = within / CHECKED_BLOCK;
    uint32_t end = piece->bad_count ? block + 1 : piece->count;
    while (end < piece->count && piece->bad[end] == piece->bad[block])
        end++;
    length = MIN(length, end * CHECKED_BLOCK - within);
    /* With a shard absent, its bytes may yet be decoded from these. Frames are read repeatedly. */
    if (hold->purpose == HOLD_TO_READ && !hold->segment.compression && !hold->absent &&
        !piece->bad_count)
        piece->served += length - (hold->segment.is_encrypted ? MIN(length - 1, hold->reread) : 0);
    return (struct view){piece->bad[block] ? NULL : piece->bytes->data + within, length};
}

/* When every backend is busy, decoding would only add to their work. */
static int64_t patience_with(const struct hold *hold, unsigned shard)
{
    int64_t others = 0;

    FOR_EACH_SHARD(other,
                   FIRST_SHARDS(hold->segment.code->shards) & ~hold->absent & ~SHARD(shard)) {
        int64_t delay = backend_read_delay(hold->targets[other].backend, true);
        others = MAX(others, delay);
    }
    return MAX(hold->patience, HEDGE_FACTOR * others);
}

static bool piece_lags(const struct hold *hold, struct piece *piece)
{
    if (job_wait_until(&piece->job, 0) != -EINPROGRESS)
        return false;
    int64_t start = clock_now(), limit = patience_with(hold, piece->ref.shard);
    /* The others may have been asked at the same time, and show only later how slow they are. */
    return backend_read_delay(piece->job.backend, false) > limit ||
           (job_wait_until(&piece->job, start + limit) == -EINPROGRESS &&
            job_wait_until(&piece->job, start + patience_with(hold, piece->ref.shard)) ==
                -EINPROGRESS);
}

bool hold_would_lag(struct hold *hold, unsigned shard, uint32_t offset, uint32_t length)
{
    if (hold->purpose != HOLD_TO_READ || hold->absent & SHARD(shard))
        return false;
    for (uint32_t block = offset / CHECKED_BLOCK, end = BLOCKS_IN(offset + length); block < end;) {
        struct piece *piece = piece_for(hold, shard, block, end);
        block = piece->first + piece->count;
        if (piece_lags(hold, piece))
            return true;
    }
    return false;
}
