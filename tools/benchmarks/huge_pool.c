/*
 * Usage: huge_pool CONFIG SEGMENTS fill|use|lose
 *
 * A pool of full segments, on disks that keep no data. `fill` makes the metadata, in a new pool.
 * `use` and `lose` print measurements, one on a line. They end with a checkpoint, or by wiping the
 * first backend.
 */
#include <errno.h>
#include <ftw.h>
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "daemon/service.h"
#include "direct.h"
#include "fs/extent.h"
#include "hollow_disk.h"
#include "pool/keeper.h"
#include "store/space.h"
#include "store/write.h"
#include "upkeep/workers.h"

#define SEGMENTS_IN_FILE 32
#define REBUILDABLE 256 /* The first ones. A true digest takes a millisecond for each shard. */
#define IDLE_SECONDS 10

static struct hollow_pool hollow;
static struct pool *pool;

static struct {
    pthread_t thread;
    atomic_bool stop;
    int64_t longest;
} requests;

static void *keep_asking(void *unused)
{
    while (!requests.stop) {
        int64_t started = clock_now();
        require(fs_getattr(pool->fs, ROOT_INODE, &(struct stat){0}), "stat");
        requests.longest = MAX(requests.longest, clock_now() - started);
        clock_sleep(MILLISECOND);
    }
    return NULL;
}

static void report(const char *row, int64_t time, int64_t unit)
{
    printf("%s\t%f\n", row, (double)time / (double)unit);
}

static void time_beside_requests(const char *what, void (*act)(void))
{
    int64_t started = clock_now();

    requests.stop = false;
    requests.longest = 0;
    requests.thread = thread_start("requests", keep_asking, NULL);
    act();
    printf("%s", what);
    report(" (s)", clock_now() - started, SECOND);
    requests.stop = true;
    thread_join(requests.thread);
    printf("%s", what);
    report(": longest request (ms)", requests.longest, MILLISECOND);
}

static void choose_layout(void)
{
    struct segment *like = &hollow.like;

    if (!segment_next(pool->store, 0, like))
        require(placement_try(pool->store, like), "place a segment");
    like->length = SEGMENT_LIMIT;
    like->cell_size = roundup(howmany(like->length, like->code->columns), 4 * KIB);
    for (unsigned shard = 0; shard < like->code->shards; shard++)
        hollow.backend_of[shard] = like->places[shard].member - 1;
}

static void add_segment(uint64_t file)
{
    struct segment segment = hollow_segment(&hollow, segment_new_id(pool->store));
    struct inode inode;

    for (unsigned shard = 0; segment.id <= REBUILDABLE && shard < segment.code->shards; shard++)
        blob_drop(hollow_tail(&segment, shard, &segment.digests[shard]));
    segment_save(pool->store, &segment, false);
    require(inode_get(pool->fs, file, &inode), "find a file");
    extent_set(pool->fs, &inode, (struct extent){inode.size, segment.length, segment.id, 0});
    inode.size += segment.length;
    inode_save(pool->fs, &inode);
    require(store_throttle(pool->store), "commit");
}

static void checkpoint(void)
{
    mutex_lock(&pool->meta->lock);
    pool->meta->checkpoint.wanted = true;
    keeper_checkpoint_if_due(pool, true);
    require(pool->meta->checkpoint.wanted ? -EIO : 0, "write a checkpoint");
    mutex_unlock(&pool->meta->lock);
}

static void fill(void)
{
    for (uint64_t done = 0, file = 0; done < hollow.segments; done++) {
        if (done % SEGMENTS_IN_FILE == 0)
            file = direct_make_file(pool, done / SEGMENTS_IN_FILE);
        mutex_lock(&pool->meta->lock);
        add_segment(file);
        mutex_unlock(&pool->meta->lock);
    }
    checkpoint();
}

static void ask_status(const struct config *config)
{
    struct service service = {.pool = pool, .config_path = config->path};
    json_t *request = json_pack("{ss}", "request", "status");
    int64_t started = clock_now();
    json_t *reply = service_answer(&service, request, (struct asker){0});

    report("status (ms)", clock_now() - started, MILLISECOND);
    require(strcmp(json_get_text(reply, "state"), "healthy") == 0 ? 0 : -EIO, "find it healthy");
    json_decref(request);
    json_decref(reply);
}

static void stay_idle(void)
{
    clock_t before = clock();

    clock_sleep(IDLE_SECONDS * SECOND);
    report("idle CPU (% of a core)", 100 * (clock() - before), IDLE_SECONDS * CLOCKS_PER_SEC);
}

static void await_inventory(void)
{
    mutex_lock(&pool->meta->lock);
    while (inventory_is_due(pool))
        cond_wait_until(&pool->turn, &pool->meta->lock, clock_now() + 10 * MILLISECOND);
    mutex_unlock(&pool->meta->lock);
}

static int remove_inside(const char *path, const struct stat *status, int type, struct FTW *where)
{
    return where->level ? remove(path) : 0;
}

static void lose_a_disk(void)
{
    hollow.wiped = hollow.settings->backends.items[0].path;
    require(nftw(hollow.wiped, remove_inside, 8, FTW_DEPTH | FTW_PHYS) ? -errno : 0, "wipe");
    mutex_lock(&pool->meta->lock);
    while (!pool->repair.traffic.rebuilt_bytes)
        cond_wait_until(&pool->turn, &pool->meta->lock, clock_now() + 10 * MILLISECOND);
    mutex_unlock(&pool->meta->lock);
}

int main(int count, char **words)
{
    require(count == 4 ? 0 : -EINVAL, "run without CONFIG, SEGMENTS and a step");
    struct config config = direct_config(words[1]);
    hollow.settings = &config.settings;
    hollow.segments = strtoull(words[2], NULL, 10);

    int64_t started = clock_now();
    pool = direct_open(&config, hollow_disk(&hollow));
    int64_t opening = clock_now() - started;
    mutex_lock(&pool->meta->lock);
    choose_layout();
    mutex_unlock(&pool->meta->lock);
    if (strcmp(words[3], "fill") == 0) {
        fill();
    } else {
        report("mount (s)", opening, SECOND);
        workers_start(pool);
        time_beside_requests("listing every shard, after the mount", await_inventory);
        ask_status(&config);
        stay_idle();
        if (strcmp(words[3], "lose") == 0)
            time_beside_requests("from a wiped disk to its first shard", lose_a_disk);
        else
            time_beside_requests("a checkpoint", checkpoint);
    }
    direct_close(pool);
    config_free(&config);
    return 0;
}
