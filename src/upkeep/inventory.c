#include "upkeep/inventory.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "meta/owner.h"
#include "meta/presence.h"
#include "pool/activity.h"
#include "pool/keeper.h"
#include "store/space.h"
#include "store/write.h"

#define DIRECTORY_RUN 256 /* Segments in a row that share one. */
#define LOOK_AT_ONCE 128
#define REST_FACTOR 20 /* Times as long as an inventory took, before one that can wait. */

struct expected {
    uint64_t segment;
    unsigned shard;
    enum shard_state state;
    bool found;
};

struct inventory {
    struct pool *pool;
    struct member *member;
    struct report *report, *stray_report;
    bool expects_any; /* A newcomer has no shards, and its rebuild is waiting. */
    char directory[16];
    struct map expected; /* By path. */
    path_list strays;
    size_t steps;
};

/* Waits, now and then. */
static void count_step(struct inventory *inventory)
{
    if (++inventory->steps % LOOK_AT_ONCE == 0)
        meta_breathe(inventory->pool->meta);
}

/* Noted before the listing, so that a segment sealed meanwhile is not taken for missing. */
static void expect_directory(struct inventory *inventory, unsigned directory)
{
    const uint64_t period = (uint64_t)SHARD_DIRECTORIES * DIRECTORY_RUN,
                   start = (uint64_t)directory * DIRECTORY_RUN;
    struct segment segment;

    for (uint64_t after = MAX(start, 1) - 1;
         segment_next(inventory->pool->store, after, &segment);) {
        after = segment.id;
        if (shard_directory_of(segment.id) != directory) {
            after = segment.id - segment.id % period + start - 1 +
                    (segment.id % period > start ? period : 0);
            if (after < segment.id)
                break;
            continue;
        }
        for (unsigned shard = 0; shard < segment.code->shards; shard++) {
            struct expected expected = {segment.id, shard, segment.places[shard].state, false};
            if (segment.places[shard].member == inventory->member->number)
                map_put(&inventory->expected,
                        span_of_text(shard_path_of(&segment.sealing, shard).text),
                        xmemdup(&expected, sizeof(expected)));
        }
        count_step(inventory);
    }
}

/* A file that is not ours is never deleted, only moved out from among the shards. */
static void set_aside(struct inventory *inventory, const char *path, const char *name)
{
    struct meta *meta = inventory->pool->meta;
    struct id unique = id_random();
    char *aside = xasprintf("stray-%.8s-%.200s", id_format(&unique).text, name);

    report_add(inventory->stray_report, PROBLEM_STRAY_FILE, inventory->member->name, "%s", path);
    if (member_can_be_cleaned(meta, inventory->member) &&
        meta_finish(meta,
                    request_write(member_target(inventory->member),
                                  &(struct write_order){.path = path, .publish_as = aside})) == 0)
        log_note("backend %s: moved %s, which is not a shard, to %s", inventory->member->name, path,
                 aside);
    free(aside);
}

static bool is_needed_now(struct inventory *inventory, const char *path,
                          const struct sealing *sealing, unsigned shard)
{
    struct store *store = inventory->pool->store;
    struct segment segment;
    bool recorded = segment_get(store, sealing->segment, &segment);

    if (recorded && shard < segment.code->shards &&
        segment.places[shard].member == inventory->member->number &&
        strcmp(shard_path_of(&segment.sealing, shard).text, path) == 0)
        return true;
    /* A reader may still be using a shard that has moved, and a seal has no record yet. */
    bool in_use = recorded ? id_equal(&sealing->id, &segment.sealing.id)
                           : sealing->epoch == store->meta->epoch.counter;
    if (in_use && segment_is_pinned(store, sealing->segment)) {
        inventory->member->inventory_incomplete = true;
        return true;
    }
    /* A later writer's files are not ours to judge, nor are those whose record is damaged. */
    return (store->meta->writable && sealing->epoch > store->meta->epoch.counter) ||
           (!recorded && !unsealed_find(store, sealing->segment) &&
            segment_is_referenced(store, sealing->segment));
}

static void consider_file(struct inventory *inventory, const struct disk_entry *entry)
{
    char *path = xasprintf("%s/%s", inventory->directory, entry->name);
    struct expected *expected = map_get(&inventory->expected, span_of_text(path));
    struct sealing sealing;
    unsigned shard;

    if (expected) {
        expected->found = true;
    } else if (entry->is_directory || entry->name[0] == '.') {
        /* NFS keeps deleted files that are open under such names. */
    } else if (!shard_name_parse(entry->name, &sealing, &shard)) {
        set_aside(inventory, path, entry->name);
    } else if (!is_needed_now(inventory, path, &sealing, shard)) {
        report_add(inventory->stray_report, PROBLEM_STRAY_FILE, inventory->member->name, "%s",
                   path);
        ARRAY_PUSH(inventory->strays, xstrdup(path));
    }
    free(path);
    count_step(inventory);
}

static void settle(struct span path, void *value, void *context)
{
    const struct expected *expected = value;
    struct inventory *inventory = context;

    if (!expected->found && !inventory->member->left)
        report_add(inventory->report, PROBLEM_SHARD_MISSING, inventory->member->name,
                   "shard %u of segment %" PRIu64, expected->shard, expected->segment);
    if (expected->found == (expected->state == SHARD_ABSENT))
        segment_mark(inventory->pool->store, expected->segment, expected->shard,
                     inventory->member->number, expected->found ? SHARD_SUSPECT : SHARD_ABSENT);
    count_step(inventory);
}

/* The commit comes first: it may be what frees these files (invariant 3). */
static int delete_strays(struct inventory *inventory)
{
    struct meta *meta = inventory->pool->meta;
    bool allowed = inventory->strays.count && store_commit(inventory->pool->store) == 0 &&
                   member_can_be_cleaned(meta, inventory->member);
    struct job *job =
        request_remove(allowed ? member_target(inventory->member) : (struct target){0},
                       inventory->strays, owner_note(meta).text);
    int error = meta_finish(meta, job);

    inventory->strays = (path_list){0};
    if (allowed)
        shares_refresh(inventory->pool->store);
    return allowed ? error : 0;
}

static bool lacks_expected(struct inventory *inventory, const disk_listing *listing)
{
    size_t found = 0;

    FOR_EACH_ITEM(entry, *listing) {
        char *path = xasprintf("%s/%s", inventory->directory, entry->name);
        found += map_get(&inventory->expected, span_of_text(path)) != NULL;
        free(path);
        count_step(inventory);
    }
    return found < inventory->expected.count;
}

/* A cached listing may be older than another host's last shards, so none is called missing by it.
 */
static struct list_request *list_directory(struct inventory *inventory, int *error)
{
    struct meta *meta = inventory->pool->meta;
    struct list_request *request =
        request_list(member_target(inventory->member), inventory->directory);

    *error = meta_await(meta, &request->job);
    if (*error || !lacks_expected(inventory, &request->listing))
        return request;
    job_drop(&request->job);
    request = request_latest_list(member_target(inventory->member), inventory->directory);
    *error = meta_await(meta, &request->job);
    return request;
}

static int take_directory(struct inventory *inventory, unsigned directory,
                          const disk_listing *present)
{
    bool listed = false;
    int error = 0;

    snprintf(inventory->directory, sizeof(inventory->directory), SHARDS_DIRECTORY "/%02x",
             directory);
    FOR_EACH_ITEM(entry, *present)
        listed |= strcmp(entry->name, strchr(inventory->directory, '/') + 1) == 0;
    if (inventory->expects_any)
        expect_directory(inventory, directory);
    if (listed || inventory->expected.count) {
        struct list_request *request = list_directory(inventory, &error);
        for (size_t i = 0; !error && i < request->listing.count; i++)
            consider_file(inventory, &request->listing.items[i]);
        job_drop(&request->job);
        if (!error)
            map_each(&inventory->expected, settle, inventory);
        if (!error)
            error = delete_strays(inventory);
    }
    map_clear(&inventory->expected, free);
    return error;
}

void inventory_take(struct pool *pool, struct member *member, struct report *report,
                    bool with_strays)
{
    struct inventory inventory = {.pool = pool,
                                  .member = member,
                                  .report = report,
                                  .stray_report = with_strays && !member->left ? report : NULL};

    /* A repair makes files that no record names yet. */
    pool_begin(pool, &pool->taking_inventory);
    while (pool->repair.in_flight)
        cond_wait(&pool->turn, &pool->meta->lock);
    int64_t started_at = clock_now();
    inventory.expects_any = layouts_refer_to(pool->store, member->number);
    member->needs_inventory = member->inventory_incomplete = false;
    struct list_request *request = (pool->meta->writable ? request_latest_list : request_list)(
        member_target(member), SHARDS_DIRECTORY);
    int error = meta_await(pool->meta, &request->job);
    for (unsigned directory = 0; !error && !pool->stopping && directory < SHARD_DIRECTORIES;
         directory++)
        error = take_directory(&inventory, directory, &request->listing);
    job_drop(&request->job);
    member->needs_inventory |= pool->stopping;
    member->inventory_again_at =
        clock_now() + pool->meta->tick + REST_FACTOR * (clock_now() - started_at);
    if (error)
        member_fail(pool->meta, member, error);
    pool_end(pool, &pool->taking_inventory);
}

void inventory_take_due(struct pool *pool)
{
    FOR_EACH_MEMBER(member, pool->meta)
        if (member_inventory_is_due(pool, member))
            inventory_take(pool, member, NULL, false);
}
