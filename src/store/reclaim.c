#include "store/reclaim.h"

#include <errno.h>
#include <stdio.h>

#include "backend/request.h"
#include "base/clock.h"
#include "base/thread.h"
#include "meta/owner.h"
#include "meta/presence.h"
#include "store/commit.h"
#include "store/shard.h"
#include "store/shares.h"

#define FEW_FILES 4096

static bool last_count(struct store *store, uint64_t segment, uint32_t *live)
{
    struct span value;
    bool counted = meta_get(store->meta, key_numbered(KEY_LIVE, segment), &value);

    *live = counted ? (uint32_t)load_be(value.data, 4) : 0;
    return counted;
}

uint32_t segment_live_bytes(struct store *store, const struct segment *segment)
{
    uint32_t live;

    return last_count(store, segment->id, &live) ? live : segment->length;
}

static void want_reclaim(struct store *store)
{
    if (!store->reclaim_wanted)
        cond_signal(&store->reclaim_work);
    store->reclaim_wanted = true;
}

void reclaim_touch(struct store *store, uint64_t segment)
{
    struct key key = key_numbered(KEY_TOUCHED, segment);

    if (!meta_get(store->meta, key, NULL))
        meta_put(store->meta, key, span_of("", 0));
    want_reclaim(store);
}

static void doom(struct store *store, const struct segment *segment, shard_set shards,
                 uint64_t after_changes)
{
    FOR_EACH_SHARD(shard, shards)
        ARRAY_PUSH(store->doomed, (struct doomed){segment->sealing, shard,
                                                  segment->places[shard].member, after_changes});
    want_reclaim(store);
}

void reclaim_discard(struct store *store, const struct segment *segment, shard_set shards)
{
    doom(store, segment, shards, 0);
}

static uint32_t count_live(struct store *store, const struct segment *segment)
{
    struct scan scan = backref_scan(segment->id);
    struct backref ref;
    uint64_t live = 0, reached = 0;

    while (backref_next(store, &scan, &ref)) {
        uint64_t end = MIN((uint64_t)ref.offset + ref.length, segment->length);
        if (end > MAX(reached, ref.offset))
            live += end - MAX(reached, ref.offset);
        reached = MAX(reached, end);
    }
    return (uint32_t)live;
}

/* Returns false if the segment must be looked at again. */
static bool recount(struct store *store, const struct segment *segment)
{
    struct key key = key_numbered(KEY_LIVE, segment->id);
    uint32_t live = count_live(store, segment), before;
    uint8_t value[4];

    store->dead_bytes -= last_count(store, segment->id, &before) ? segment->length - before : 0;
    bool dead =
        store->running && store->meta->writable && !segment_is_referenced(store, segment->id);
    if (dead && !segment_is_pinned(store, segment->id)) {
        meta_delete(store->meta, key);
        segment_delete(store, segment);
        doom(store, segment, FIRST_SHARDS(segment->code->shards), store->meta->changes);
        return true;
    }
    store->dead_bytes += segment->length - live;
    store_be(value, live, 4);
    meta_put(store->meta, key, span_of(value, 4));
    return live > 0 || segment_is_referenced(store, segment->id);
}

void reclaim_count(struct store *store)
{
    struct scan scan = scan_under(key_of(KEY_TOUCHED));
    struct segment segment;

    while (scan_next(store->meta->index, &scan)) {
        /* One that is not sealed yet is touched again when it is. */
        if (!segment_get(store, key_number(&scan.key, 0), &segment) || recount(store, &segment))
            meta_delete(store->meta, scan.key);
        else
            store->reclaim_wanted = true;
        if (store->running)
            meta_breathe(store->meta);
    }
}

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

static int reclaim(struct store *store, bool commit)
{
    while (store->reclaiming)
        cond_wait(&store->progress, &store->meta->lock);
    store->reclaiming = true;
    store->reclaim_wanted = false;
    reclaim_count(store);
    int error = commit && store->doomed.count ? store_commit(store) : 0;
    delete_doomed(store);
    store->reclaim_wanted |= store->doomed.count > 0;
    store->reclaiming = false;
    cond_broadcast(&store->progress);
    return error;
}

int reclaim_now(struct store *store)
{
    int error = reclaim(store, true);

    cond_signal(&store->reclaim_work);
    return error;
}

void *reclaimer_run(void *argument)
{
    struct store *store = argument;
    struct meta *meta = store->meta;

    mutex_lock(&meta->lock);
    while (!store->stopping) {
        if (!store->reclaim_wanted || !meta->writable) {
            cond_wait(&store->reclaim_work, &meta->lock);
            continue;
        }
        /* Counting costs the same however many references went, so let them gather. */
        int64_t started = clock_now();
        (void)reclaim(store, false); /* Only committing can fail. */
        int64_t until =
            clock_now() + MAX(meta->tick / 8, MIN(8 * (clock_now() - started), meta->tick));
        while (!store->stopping && cond_wait_until(&store->reclaim_work, &meta->lock, until))
            continue;
    }
    mutex_unlock(&meta->lock);
    return NULL;
}
