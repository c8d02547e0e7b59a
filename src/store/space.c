#include "store/space.h"

#include <errno.h>

#include "backend/request.h"
#include "backend/reserve.h"
#include "base/clock.h"
#include "code/tolerance.h"
#include "store/commit.h"
#include "store/layout.h"
#include "store/placement.h"
#include "store/reclaim.h"
#include "store/shard.h"

/* For the journal between two looks, and for the last blocks of files. */
#define SLACK (256 * KIB)
#define RESERVE_FRACTION 4096
#define AMPLE_ROOM (UINT64_C(4096) * MIB)
/* A segment with its parity. */
#define CODED_LIMIT (64 * MIB)
/* Checksums take 4 bytes in 4096; the rest is for padding and the filesystem below. */
#define USABLE_FRACTION 0.995

static unsigned count_sharers(const struct meta *meta, const struct member *member)
{
    unsigned sharers = 1;

    FOR_EACH_MEMBER(other, meta)
        if (other != member && other->current &&
            other->site->space.device == member->site->space.device)
            sharers++;
    return sharers;
}

static uint64_t share_of_device(const struct meta *meta, const struct member *member)
{
    return member->site->space.total / count_sharers(meta, member);
}

/* Small disks get small segments, so that compacting one needs only a small reserve. */
static uint64_t largest_shard(const struct meta *meta, const struct member *member)
{
    return MIN(MAX(share_of_device(meta, member) / 32, 256 * KIB), SEGMENT_LIMIT);
}

/* Where the disk can spare it, every segment in memory has a place, whatever fills the rest. */
static uint64_t reserve_for_shards(const struct store *store, const struct member *member)
{
    uint64_t shard = MIN(largest_shard(store->meta, member), store->outlook.shard_limit);

    return MIN(MAX(share_of_device(store->meta, member) / RESERVE_FRACTION, shard),
               MOST_UNSEALED * shard);
}

static uint64_t reserve_for_journal(const struct store *store, const struct member *member)
{
    return MIN(4 * MIB, share_of_device(store->meta, member) / 32);
}

uint64_t space_reserve_goal(struct store *store, const struct member *member)
{
    return roundup(reserve_for_shards(store, member) + reserve_for_journal(store, member) +
                       index_bytes(store->meta->index),
                   256 * KIB);
}

struct shard_destination space_destination(const struct store *store, const struct member *member)
{
    /* The other half is for checksums, and for the margin that each write is given. */
    uint64_t floor = member->site ? reserve_for_journal(store, member) / 2 : 0;

    return (struct shard_destination){member_target(member), floor};
}

/* Near the end of the room, another program could take it before a seal does. */
static uint64_t unsealed_limit(const struct store *store, double data_per_shard)
{
    double covered = (double)MOST_UNSEALED * SEGMENT_LIMIT;

    if (store->outlook.room >= AMPLE_ROOM)
        return UINT64_MAX;
    FOR_EACH_MEMBER(member, store->meta)
        if (member->current)
            covered = MIN(covered, (double)reserve_for_shards(store, member) * data_per_shard);
    return MAX((uint64_t)covered, store->outlook.capacity);
}

uint64_t space_member_room(struct store *store, const struct member *member)
{
    if (!member->current)
        return 0;
    uint64_t goal = space_reserve_goal(store, member);
    uint64_t owed = goal - MIN(goal, member->reserve) + SLACK + store->meta->pending.bytes;
    uint64_t available = member->site->space.available / count_sharers(store->meta, member);
    return available - MIN(available, owed);
}

void space_look(struct store *store)
{
    struct meta *meta = store->meta;
    struct segment trial;

    if (store->outlook.generation == meta->roster.generation && clock_now() < store->outlook.until)
        return;
    store->outlook.generation = meta->roster.generation;
    store->outlook.until = clock_now() + meta->tick / 8;
    store->outlook.room = 0;
    store->outlook.margin = -1;
    if (placement_choose(store, &trial, true))
        return;

    const struct code *code = trial.code;
    double data_per_shard = (double)code->columns / code->cells;
    double capacity = MIN((double)SEGMENT_LIMIT, CODED_LIMIT / code_overhead(code));
    store->outlook.shard_limit = (uint64_t)(capacity / data_per_shard);
    FOR_EACH_MEMBER(member, meta)
        if (member->current)
            capacity = MIN(capacity, (double)largest_shard(meta, member) * data_per_shard);
    /* A full segment then has cells of whole blocks, and no padding. */
    uint32_t bytes = (uint32_t)MAX(capacity, 2.0 * MIB), stripe = code->columns * CHECKED_BLOCK;
    store->outlook.capacity = stripe <= bytes / 2 ? bytes - bytes % stripe : bytes;
    store->outlook.margin = safety_of(store, trial.code, trial.places).margin;

    struct field *field = placement_field(store);
    double level = spread_level(field->candidates, field->count, code->recipe.spec.nodes);
    store->outlook.room = (uint64_t)(level * data_per_shard * USABLE_FRACTION);
    store->outlook.unsealed_limit = unsealed_limit(store, data_per_shard);
    free(field);
}

uint64_t space_free(struct store *store)
{
    space_look(store);
    return store->outlook.room - MIN(store->outlook.room, store->unsealed_bytes);
}

uint64_t space_available(struct store *store)
{
    return space_free(store) + store->dead_bytes;
}

uint64_t space_used(const struct store *store)
{
    return store->sealed_bytes - store->dead_bytes + store->unsealed_bytes;
}

int space_admit(struct store *store, uint64_t bytes)
{
    if (index_is_cramped(store->meta->index))
        return -ENOSPC;
    while (space_free(store) < bytes) {
        int error = store_commit(store);
        if (!error)
            error = reclaim_now(store);
        if (error)
            return error;
        space_refresh(store);
        if (space_free(store) < bytes &&
            !(store->relieve && store->relieve(store->relieve_context)))
            return space_free(store) < bytes ? -ENOSPC : 0;
    }
    return 0;
}

void space_consume(struct store *store, const struct member *member, uint64_t bytes)
{
    if (!member->site)
        return;
    uint64_t device = member->site->space.device;
    FOR_EACH_SITE(site, store->meta)
        if (site->space.device == device) {
            site->space.available -= MIN(site->space.available, roundup(bytes, CHECKED_BLOCK));
            site->space_at = clock_now();
        }
    store->outlook.until = 0;
}

void space_refresh(struct store *store)
{
    struct meta *meta = store->meta;
    size_t members = meta->roster.members.count;
    struct space_request **requests = xcalloc(members, sizeof(struct space_request *));
    int64_t asked_at = clock_now();

    for (size_t i = 0; i < members; i++)
        if (meta->roster.members.items[i]->current)
            requests[i] = request_space(member_target(meta->roster.members.items[i]));
    for (size_t i = 0; i < members; i++) {
        struct member *member = meta->roster.members.items[i];
        if (!requests[i])
            continue;
        /* A backend that does not answer is for its probe to judge. */
        if (meta_await(meta, &requests[i]->job) == 0 && member->site &&
            asked_at >= member->site->space_at) {
            member->site->space = requests[i]->space;
            member->site->space_at = asked_at;
            member->reserve = requests[i]->reserve;
        }
        job_drop(&requests[i]->job);
    }
    free(requests);
    store->outlook.until = 0;
}

void space_tend_reserves(struct store *store)
{
    struct meta *meta = store->meta;
    bool changed = false;

    space_look(store);
    FOR_EACH_MEMBER(member, meta) {
        if (!member->current || !meta->writable)
            continue;
        uint64_t goal = space_reserve_goal(store, member), size = member->reserve;
        uint64_t available = member->site->space.available / count_sharers(meta, member);
        if (size > goal + MAX(goal / 4, MIB))
            size = goal;
        else if (size < goal && available > 2 * SLACK)
            size = MIN(goal, size + available - SLACK);
        /* Without its reserve a member is only closer to full, which its room already shows. */
        if (size != member->reserve &&
            meta_finish(meta, reserve_resize(member_target(member), size)) == 0)
            changed = true;
    }
    if (changed)
        space_refresh(store);
}
