#include "store/write/commit.h"

#include <errno.h>

#include "backend/request.h"
#include "base/clock.h"
#include "base/thread.h"
#include "meta/journal.h"
#include "store/write/loose.h"

static int commit_once(struct store *store, bool seal_all)
{
    struct meta *meta = store->meta;

    if (!journal_has_quorum(meta))
        return -EIO;
    if (!meta->is_frozen) {
        int error = loose_close_bulky(store, seal_all);
        if (error)
            return error;
        loose_prepare_commit(store, seal_all);
        journal_freeze(meta);
        error = loose_await_seals(store);
        /* Thawed, it can take in a later change that makes the stuck segment needless. */
        if (error) {
            journal_thaw(meta);
            return error;
        }
    }
    return journal_write(meta);
}

static int commit_through(struct store *store, uint64_t changes, bool seal_all)
{
    struct meta *meta = store->meta;
    int error = 0;

    while (!error && meta->durable_changes < changes) {
        if (meta->turn_taken) {
            cond_wait(&meta->turn_free, &meta->lock);
            continue;
        }
        journal_take_turn(meta);
        error = commit_once(store, seal_all);
        journal_end_turn(meta);
    }
    return error;
}

int store_commit(struct store *store)
{
    return commit_through(store, store->meta->changes, false);
}

int store_sync(struct store *store)
{
    store->waiting_syncs++;
    int error = store_commit(store);
    store->waiting_syncs--;
    return error;
}

int store_seal_all(struct store *store)
{
    struct meta *meta = store->meta;
    int error = 0;

    if (!store->unsealed_count || !journal_has_quorum(meta))
        return store_commit(store);
    journal_take_turn(meta);
    if (meta->is_frozen)
        error = commit_once(store, false);
    meta_touch(meta);
    if (!error)
        error = commit_once(store, true);
    journal_end_turn(meta);
    return error;
}

int store_throttle(struct store *store)
{
    return batch_weight(&store->meta->pending) > 2 * PENDING_COMMIT_BYTES ? store_commit(store) : 0;
}

static bool is_dirty(const struct meta *meta)
{
    return meta->durable_changes < meta->changes;
}

/* sync(1) never reaches a FUSE daemon, so the commit on going quiet stands in for it. */
static int64_t commit_due_at(const struct store *store)
{
    const struct meta *meta = store->meta;

    if (!is_dirty(meta))
        return loose_is_bulky(store) ? meta->last_change_at + meta->tick / 2 : INT64_MAX;
    if (batch_weight(&meta->pending) > PENDING_COMMIT_BYTES)
        return 0;
    int64_t last_busy = store->waiting_writers ? clock_now() : meta->last_change_at;
    /* Upkeep pauses for each segment, and a commit in every pause would keep hard disks seeking. */
    bool only_upkeep = store->last_paced_at >= meta->first_change_at &&
                       store->last_used_at + 2 * meta->tick < meta->first_change_at;
    return MIN(last_busy + (only_upkeep ? meta->tick : meta->tick / 10),
               meta->first_change_at + 4 * meta->tick);
}

struct anchors {
    ARRAY(struct job *) jobs;
    uint64_t generation;
};

/* Where nothing orders a shutdown, it then finds the disks busy until the changes are on them. */
static void tend_anchors(struct meta *meta, struct anchors *anchors, bool wanted)
{
    struct anchors old = *anchors;

    if (wanted ? old.jobs.count && old.generation == meta->roster.generation : !old.jobs.count)
        return;
    *anchors = (struct anchors){.generation = meta->roster.generation};
    FOR_EACH_MEMBER(member, meta)
        if (wanted && member->current)
            ARRAY_PUSH(anchors->jobs, request_anchor(member_target(member)));
    mutex_unlock(&meta->lock);
    FOR_EACH_ITEM(job, old.jobs)
        job_drop(*job);
    free(old.jobs.items);
    mutex_lock(&meta->lock);
}

void *committer_run(void *argument)
{
    struct store *store = argument;
    struct meta *meta = store->meta;
    struct anchors anchors = {0};
    int64_t not_before = 0;

    mutex_lock(&meta->lock);
    while (!store->stopping) {
        tend_anchors(meta, &anchors, store->anchors_disks && meta->writable && is_dirty(meta));
        if (store->stopping)
            break;
        int64_t due = MAX(commit_due_at(store), not_before);
        if (due == INT64_MAX || !meta->writable) {
            meta->committer_asleep = true;
            cond_wait(&meta->dirtied, &meta->lock);
            meta->committer_asleep = false;
        } else if (due > clock_now()) {
            cond_wait_until(&meta->dirtied, &meta->lock, due);
        } else if (is_dirty(meta) ? store_commit(store) : store_seal_all(store)) {
            not_before = clock_now() + meta->tick / 2;
        }
    }
    tend_anchors(meta, &anchors, false);
    mutex_unlock(&meta->lock);
    return NULL;
}
