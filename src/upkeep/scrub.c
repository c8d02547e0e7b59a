#include "upkeep/scrub.h"

#include <errno.h>
#include <inttypes.h>

#include "base/clock.h"
#include "base/text.h"
#include "base/thread.h"
#include "meta/journal_copies.h"
#include "meta/presence.h"
#include "pool/activity.h"
#include "pool/announce.h"
#include "pool/keeper.h"
#include "upkeep/cross_check.h"
#include "upkeep/inventory.h"
#include "upkeep/repair.h"

#define CLOCK_SLACK 60 /* Seconds by which a good clock may be stepped back. */

/* Releases the hold, which may be NULL. */
static bool verify(struct pool *pool, struct hold *hold, struct report *report)
{
    bool good = true;

    if (!hold)
        return true;
    shard_set shards = FIRST_SHARDS(hold->segment.code->shards) & ~hold->absent;
    mutex_unlock(&pool->meta->lock);
    offload_verify(hold, shards, hold->errors);
    mutex_lock(&pool->meta->lock);
    FOR_EACH_SHARD(shard, shards) {
        int error = hold->errors[shard];
        hold->bad_blocks[shard] = error == -EBADMSG;
        if (error && error != -ENODEV && error != -ETIMEDOUT)
            report_add(report, error == -ENOENT ? PROBLEM_SHARD_MISSING : PROBLEM_SHARD_CORRUPT,
                       roster_member(pool->meta, hold->segment.places[shard].member)->name,
                       "shard %u of segment %" PRIu64, shard, hold->segment.id);
        good &= !error;
    }
    report->checked_bytes += hold->read_bytes;
    report->transferred_bytes += hold->transferred_bytes;
    hold_release(hold);
    return good;
}

bool scrub_segment(struct pool *pool, uint64_t id, struct report *report)
{
    return verify(pool, hold_take(pool->store, id, HOLD_FOR_UPKEEP), report);
}

struct journal_check {
    struct pool *pool;
    struct report *report;
};

static void note_bad_copy(struct member *member, enum copy_grade grade, void *context)
{
    struct journal_check *check = context;

    report_add(check->report,
               grade == COPY_BEHIND ? PROBLEM_JOURNAL_BEHIND : PROBLEM_JOURNAL_DAMAGED,
               member->name, "%s", member->site->settings.path);
    member->checksum_errors++;
    member_save(check->pool->meta, member);
    check->pool->meta->checkpoint.wanted = true; /* It replaces every copy. */
}

static void scrub_metadata(struct pool *pool, struct report *report)
{
    presence_refresh(pool->meta, INT64_MAX);
    FOR_EACH_MEMBER(member, pool->meta)
        if (member->site && member->rotten_since && !member->left)
            report_add(report, PROBLEM_LABEL_DAMAGED, member->name, "%s",
                       member->site->settings.path);
    pool_begin(pool, &pool->keeping);
    journal_copies_verify(pool->meta, note_bad_copy, &(struct journal_check){pool, report});
    pool_end(pool, &pool->keeping);
    /* Before a checkpoint is copied from it. */
    cross_check_index(pool);
    keeper_checkpoint_if_due(pool, false);
    FOR_EACH_MEMBER(member, pool->meta)
        if (member->current)
            inventory_take(pool, member, report, false);
}

uint64_t scrub_remaining(struct pool *pool)
{
    uint64_t next = meta_counter(pool->meta, COUNTER_SCRUB_NEXT), bytes = 0;
    struct segment segment = {.id = next - 1};
    unsigned looked = 0;

    /* Past the first many, the count goes by how many numbers are left. */
    while (next && looked++ < 4096 && segment_next(pool->store, segment.id, &segment))
        bytes += shard_file_size(segment_shard_size(&segment)) * segment.code->shards;
    uint64_t last = meta_counter(pool->meta, COUNTER_NEXT_SEGMENT);
    return looked > 4096
               ? (uint64_t)((double)bytes * (double)(last - next) / (double)(segment.id + 1 - next))
               : bytes;
}

static struct hold *begin_after(struct pool *pool, uint64_t id, uint64_t end)
{
    struct segment segment;
    struct hold *hold = segment_next(pool->store, id, &segment) && segment.id < end
                            ? hold_take(pool->store, segment.id, HOLD_FOR_UPKEEP)
                            : NULL;

    if (hold)
        offload_verify_early(hold);
    return hold;
}

/* Returns whether it reached the end. A background scrub gives way to a command. */
static bool scrub_between(struct pool *pool, struct report *report, uint64_t first, uint64_t end,
                          bool background)
{
    struct meta *meta = pool->meta;
    struct hold *next = NULL;

    for (uint64_t id = first - 1;;) {
        int64_t started_at = clock_now();
        uint64_t before = report->checked_bytes;
        struct hold *hold = next ? next : begin_after(pool, id, end);
        if (!hold)
            return true;
        id = hold->segment.id;
        if (pool->stopping || store_writable(pool->store) || (background && pool->scrub.commands)) {
            hold_release(hold);
            return false;
        }
        /* With the next one queued, no disk waits for the slowest. */
        next = pool_is_paced(pool) ? NULL : begin_after(pool, id, end);
        verify(pool, hold, report);
        meta_set_counter(meta, COUNTER_SCRUB_NEXT, id + 1);
        pool->scrub.checked_bytes = report->checked_bytes;
        if (report->progress.show)
            progress_show(report->progress, "scrubbing", report->checked_bytes,
                          report->checked_bytes + scrub_remaining(pool));
        pool_pace(pool, report->checked_bytes - before, started_at);
    }
}

static bool scrub(struct pool *pool, struct report *report, bool background)
{
    struct meta *meta = pool->meta;
    uint64_t first = MAX(meta_counter(meta, COUNTER_SCRUB_NEXT), 1);
    uint64_t end = meta_counter(meta, COUNTER_NEXT_SEGMENT);

    pool->scrub.started_at = clock_now();
    pool->scrub.checked_bytes = 0;
    meta_set_counter(meta, COUNTER_SCRUB_NEXT, first);
    scrub_metadata(pool, report);
    if (!scrub_between(pool, report, first, end, background))
        return false;
    /* A command vouches for everything, and what an earlier scrub passed may have rotted since. */
    if (!background && !scrub_between(pool, report, 1, first, false))
        return false;
    meta_set_counter(meta, COUNTER_SCRUB_NEXT, 0);
    meta_set_counter(meta, COUNTER_SCRUB_ENDED, (uint64_t)clock_wall().tv_sec);
    pool_announce(pool, (struct event){.kind = "scrub-finished"},
                  "the scrub has finished: %s read, %" PRIu64 " problem%s found",
                  phrase_size(report->checked_bytes).text, report_total(report),
                  plural(report_total(report)));
    return true;
}

int scrub_now(struct pool *pool, struct report *report)
{
    pool->scrub.commands++;
    pool_begin(pool, &pool->scrubbing);
    pool->scrub.commands--;
    bool finished = scrub(pool, report, false);
    pool_end(pool, &pool->scrubbing);
    return finished ? repair_now(pool, report->progress) : pool->stopping ? -EINTR : -EIO;
}

bool scrub_has_ever_begun(struct pool *pool)
{
    return meta_get(pool->meta, key_numbered(KEY_COUNTER, COUNTER_SCRUB_NEXT), NULL);
}

bool scrub_is_misdated(struct pool *pool)
{
    return meta_counter(pool->meta, COUNTER_SCRUB_ENDED) >
           (uint64_t)clock_wall().tv_sec + CLOCK_SLACK;
}

static bool is_due(struct pool *pool)
{
    int64_t every = pool->meta->settings.scrub_every;
    int64_t age = clock_wall().tv_sec - (int64_t)meta_counter(pool->meta, COUNTER_SCRUB_ENDED);

    if (pool->scrubbing || pool->scrub.commands || pool->repair.active ||
        store_writable(pool->store))
        return false;
    return meta_counter(pool->meta, COUNTER_SCRUB_NEXT) ||
           (every && (scrub_is_misdated(pool) || age >= MAX(every / SECOND, 1)));
}

void *scrubber_run(void *argument)
{
    struct pool *pool = argument;

    mutex_lock(&pool->meta->lock);
    while (pool_nap(pool, clock_now() + pool->meta->tick)) {
        struct report report = {0};
        if (!is_due(pool))
            continue;
        pool_begin(pool, &pool->scrubbing);
        scrub(pool, &report, true);
        pool_end(pool, &pool->scrubbing);
        report_free(&report);
    }
    mutex_unlock(&pool->meta->lock);
    return NULL;
}
