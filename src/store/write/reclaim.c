#include "store/write/reclaim.h"

#include <stdio.h>

#include "base/clock.h"
#include "base/thread.h"
#include "meta/owner.h"
#include "meta/presence.h"
#include "store/space/disk_share.h"
#include "store/write/commit.h"

#define FEW_FILES 4096
#define COUNTING_SLICE (5 * MILLISECOND)
#define REST_FACTOR 40 /* Times as long as counting took, while programs use the pool. */

/* There can be 256 directories of shards, which some disks have no inodes for. */
static void prune_directories(struct store *store, const bool *emptied)
{
    struct meta *meta = store->meta;
    unsigned in_use = shard_directory_of(meta_counter(meta, COUNTER_NEXT_SEGMENT));

    for (unsigned directory = 0; directory < SHARD_DIRECTORIES; directory++) {
        char path[16];
        snprintf(path, sizeof(path), SHARDS_DIRECTORY "/%02x", directory);
        FOR_EACH_MEMBER(member, meta)
            if (emptied[directory] && directory != in_use && !member->incoming &&
                member_can_be_cleaned(meta, member) && member->site->space.total_files &&
                member->site->space.available_files < FEW_FILES)
                (void)meta_finish(meta, request_prune(member_target(member), path));
    }
}

/* A member that is away keeps its files until its inventory finds them. */
static void delete_doomed(struct store *store)
{
    struct meta *meta = store->meta;
    size_t members = meta->roster.members.count, kept = 0;
    path_list *paths = xcalloc(members, sizeof(*paths));
    struct job **jobs = xcalloc(members, sizeof(struct job *));

    bool emptied[SHARD_DIRECTORIES] = {0};

    FOR_EACH_ITEM(file, store->doomed) {
        emptied[shard_directory_of(file->sealing.segment)] |=
            file->after_changes <= meta->durable_changes;
        if (file->after_changes > meta->durable_changes)
            store->doomed.items[kept++] = *file;
        else if (member_can_be_cleaned(meta, roster_member(meta, file->member)))
            ARRAY_PUSH(paths[file->member - 1],
                       xstrdup(shard_path_of(&file->sealing, file->shard).text));
    }
    bool any = kept < store->doomed.count;
    store->doomed.count = kept;
    for (size_t i = 0; i < members; i++)
        if (paths[i].count)
            jobs[i] = request_remove(member_target(meta->roster.members.items[i]), paths[i],
                                     owner_note(meta).text);
    for (size_t i = 0; i < members; i++) {
        int error = jobs[i] ? meta_finish(meta, jobs[i]) : 0;
        if (error)
            member_fail(meta, meta->roster.members.items[i], error);
    }
    if (any) {
        prune_directories(store, emptied);
        shares_refresh(store);
    }
    free(paths);
    free(jobs);
}

static void begin_reclaiming(struct store *store)
{
    while (store->reclaiming)
        cond_wait(&store->progress, &store->meta->lock);
    store->reclaiming = true;
    store->reclaim_wanted = false;
}

static void end_reclaiming(struct store *store)
{
    delete_doomed(store);
    store->reclaim_wanted |= store->doomed.count > 0;
    store->reclaiming = false;
    cond_broadcast(&store->progress);
}

int reclaim_now(struct store *store)
{
    begin_reclaiming(store);
    liveness_count(store);
    int error = store->doomed.count ? store_commit(store) : 0;
    end_reclaiming(store);
    cond_signal(&store->reclaim_work);
    return error;
}

/* Counting costs the same however many references went, so it rests to let them gather. */
static void rest(struct store *store, int64_t least, int64_t while_in_use)
{
    while (!store->stopping) {
        int64_t until =
            MAX(least, MIN(while_in_use, store->meta->asked_at + store->meta->tick / 8));
        if (clock_now() >= until)
            break;
        cond_wait_until(&store->reclaim_work, &store->meta->lock, until);
    }
}

static void reclaim_and_rest(struct store *store)
{
    struct meta *meta = store->meta;

    begin_reclaiming(store);
    int64_t started = clock_now();
    liveness_count_until(store, started + COUNTING_SLICE);
    int64_t counted = clock_now();
    end_reclaiming(store);
    rest(store, store->count_from ? 0 : counted + meta->tick / 8,
         counted + REST_FACTOR * (counted - started));
}

void *reclaimer_run(void *argument)
{
    struct store *store = argument;
    struct meta *meta = store->meta;

    mutex_lock(&meta->lock);
    while (!store->stopping) {
        if (store->reclaim_wanted && meta->writable) {
            reclaim_and_rest(store);
        } else {
            cond_wait(&store->reclaim_work, &meta->lock);
            rest(store, 0, clock_now() + meta->tick); /* One delete seldom comes alone. */
        }
    }
    mutex_unlock(&meta->lock);
    return NULL;
}
