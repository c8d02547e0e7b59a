#include "support/follower.h"

#include "meta/presence.h"
#include "pool/reconfigure.h"

static int refuse_refresh(struct disk *disk, const char *path)
{
    REQUIRE(false, "a follower touched %s", path);
}

static void refuse_change(struct sim *sim, const char *path, void *context)
{
    REQUIRE(false, "a follower changed %s", path);
}

struct test_follower follower_start(const struct rig *writer, int64_t cache_lifetime)
{
    struct rig like = {.sim = writer->sim,
                       .settings = writer->settings,
                       .options = writer->options,
                       .cache_lifetime = cache_lifetime};
    struct test_follower follower = {.rig = rig_on_host(&like, "follower")};

    follower.rig.options.follower = id_random();
    follower.rig.options.index_mode = INDEX_IN_MEMORY;
    follower.rig.options.disk->refresh = refuse_refresh;
    sim_before_each_change(follower.rig.sim, refuse_change, NULL);
    REQUIRE(!rig_try_open(&follower.rig, POOL_READ), "cannot follow: %s", follower.rig.why.text);
    return follower;
}

void follower_step(struct test_follower *follower, const struct settings *backends)
{
    struct rig *rig = &follower->rig;
    stale_list stale = {0};
    struct pool *fresh;

    mutex_lock(&rig->pool->meta->lock);
    int error = pool_catch_up(rig->pool, &stale);
    if (backends)
        reconfigure(rig->pool, backends);
    presence_refresh(rig->pool->meta, INT64_MAX);
    mutex_unlock(&rig->pool->meta->lock);
    if (error == -ESTALE && follow_reopen(rig->pool, &fresh, &rig->why) == 0) {
        REQUIRE(!fs_reload(fresh->fs, rig->fs, &stale), "the pool changed under the follower");
        pool_abandon(rig->pool);
        rig->pool = fresh;
        rig->fs = fresh->fs;
        follower->reopenings++;
    }
    stale_list_free(&stale);
}

bool follower_would_reread(struct test_follower *follower, const struct settings *backends,
                           struct reread *reread)
{
    follower->rereads++;
    clock_sleep(reread->tries * MILLISECOND);
    follower_step(follower, backends);
    return LOCKED(&follower->rig, follow_is_worth_rereading(follower->rig.pool, reread));
}
