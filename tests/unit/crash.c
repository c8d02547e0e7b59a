/*
 * A crash before every call that changes a disk. Each crash is a copy of the disks, recovered and
 * checked against the model while the workload waits, so the workload itself runs only once.
 */
#include <inttypes.h>
#include <linux/falloc.h>

#include "base/clock.h"
#include "base/thread.h"
#include "pool/cache.h"
#include "pool/reconfigure.h"
#include "support/rescue.h"
#include "upkeep/compact.h"
#include "upkeep/cross_check.h"
#include "upkeep/reshape.h"

#define NESTED_EVERY 97 /* So often, the recovery is itself crashed at every call. */
#define CROSS_CHECK_EVERY 7
#define ELSEWHERE_EVERY 5 /* Another host recovers. */

struct campaign {
    struct rig rig;
    struct model model;
    struct random random;
    unsigned stride;      /* Crash at one call in so many. */
    shard_set hurt;       /* Backends that the workload has left without some of their shards. */
    struct bounds bounds; /* Of the crash being looked at. */
    uint64_t calls, crashes, nested;
};

/* As many as the code, and a majority, can do without. */
static shard_set pick_absent(struct campaign *campaign)
{
    unsigned backends = (unsigned)campaign->rig.settings.backends.count;
    unsigned allowed = MIN(campaign->rig.settings.code.tolerance, (backends - 1) / 2);
    shard_set absent = campaign->hurt;

    while (SET_SIZE(absent) < allowed)
        absent |= SHARD(random_below(&campaign->random, backends));
    return absent & ~campaign->hurt;
}

static uint64_t recover_and_verify(struct campaign *campaign, struct rig *rig)
{
    /* A crash alone calls for no choice by the owner, unless it was another host's. */
    REQUIRE(rescue_open_as_advised(rig) <= (strcmp(rig->options.host.name, "alpha") != 0),
            "a mount was refused: %s", rig->why.text);
    uint64_t shown = model_verify(&campaign->model, rig, campaign->bounds);
    if (campaign->crashes % CROSS_CHECK_EVERY == 0) {
        mutex_lock(&rig->pool->meta->lock);
        cross_check_index(rig->pool);
        mutex_unlock(&rig->pool->meta->lock);
    }
    REQUIRE(!rig_index_faults(rig), "a crash left the saved index wrong");
    return shown;
}

static void crash_in_recovery(struct sim *sim, const char *path, void *context)
{
    struct campaign *campaign = context;
    struct rig rig = rig_on(&campaign->rig, sim_after_power_cut(sim, &campaign->random));

    rig_set_absent(&rig, random_below(&campaign->random, 2) ? pick_absent(campaign) : 0);
    recover_and_verify(campaign, &rig);
    campaign->nested++;
    rig_free(&rig);
}

static void crash(struct sim *sim, const char *path, void *context)
{
    struct campaign *campaign = context;

    if (campaign->calls++ % campaign->stride)
        return;
    uint64_t kind = campaign->crashes++ % 4;
    struct rig rig = rig_on(
        &campaign->rig, kind == 0 ? sim_after_kill(sim)
                                  : sim_after_power_cut(sim, kind == 1 ? NULL : &campaign->random));
    campaign->bounds = model_bounds(&campaign->model);
    rig_set_absent(&rig, 0);
    if (random_below(&campaign->random, 2))
        rig.options.thresholds = (struct thresholds){0};

    /* With all there, and then from the same crash with some away. */
    struct rig whole = rig_on(&rig, sim_after_kill(rig.sim));
    if (campaign->crashes % NESTED_EVERY == 0)
        sim_before_each_change(whole.sim, crash_in_recovery, campaign);
    else if (campaign->crashes % ELSEWHERE_EVERY == 0)
        whole.options.host.name = "beta";
    recover_and_verify(campaign, &whole);
    sim_before_each_change(whole.sim, NULL, NULL);
    rig_free(&whole);
    rig_set_absent(&rig, pick_absent(campaign));
    rescue_extract(&rig, &campaign->model, &campaign->bounds, 1);
    uint64_t shown = recover_and_verify(campaign, &rig);

    /* What a mount has shown stays, through a power cut and the others' return. */
    rig_cut_power(&rig, &campaign->random);
    rig_set_absent(&rig, 0);
    REQUIRE(recover_and_verify(campaign, &rig) == shown,
            "the files changed when backends returned, after %s", path);
    if (campaign->crashes % 8 == 0) {
        rig_repair(&rig);
        rig_close(&rig);
        rig_require_clean(&rig);
    }
    rig_free(&rig);
}

static void work(struct campaign *campaign, unsigned steps)
{
    for (unsigned i = 1; i <= steps; i++) {
        assert_ok(model_step(&campaign->model, &campaign->rig));
        if (i % 5 == 0)
            assert_ok(model_sync(&campaign->model, &campaign->rig));
        if (i % 17 == 0)
            assert_true(LOCKED(&campaign->rig, cache_save(campaign->rig.pool)));
    }
}

static void set_hurt(struct campaign *campaign, shard_set hurt)
{
    sim_before_each_change(campaign->rig.sim, crash, campaign); /* Waits for a crash under way. */
    campaign->hurt = hurt;
}

static void run_workload(struct campaign *campaign)
{
    struct rig *rig = &campaign->rig;
    unsigned last = (unsigned)rig->settings.backends.count - 1;

    work(campaign, 25); /* Commits that carry their bytes, and some that seal. */
    rig_write(rig, "waste", 200 * KIB, 1);
    rig_seal(rig);
    /* Whatever the seed, that leaves the compactor something to do. */
    assert_ok(fs_fallocate(rig->fs, rig_find(rig, ROOT_INODE, "waste"), FALLOC_FL_ZERO_RANGE, 0,
                           190 * KIB));
    rig_checkpoint(rig);
    work(campaign, 15);
    rig_compact(rig);
    assert_true(rig->pool->compactions > 0);

    if (!rig->settings.code.tolerance)
        return;                      /* Some of its backends can be lost, but not just any. */
    set_hurt(campaign, SHARD(last)); /* One is away, returns, and catches up. */
    rig_set_absent(rig, SHARD(last));
    work(campaign, 10);
    rig_seal(rig);
    rig_set_absent(rig, 0);
    rig_repair(rig);

    set_hurt(campaign, SHARD(1)); /* One is wiped: a change of membership, and a rebuild. */
    sim_wipe(rig->sim, 1);
    rig_repair(rig);
    set_hurt(campaign, 0);
    work(campaign, 5);
    rig_reopen(rig);
}

/* The smallest disk grows, which calls for wider segments, and then they all fill. */
static void run_out_of_room(struct campaign *campaign)
{
    struct rig *rig = &campaign->rig;

    work(campaign, 10);
    rig_write(rig, "narrow", 2 * MIB, 1);
    rig_seal(rig);
    sim_set_size(rig->sim, 0, 8 * MIB);
    assert_fails(rig_try_write(rig, "ballast", 16 * MIB, 2), ENOSPC);
    assert_true(rig->pool->widen.done_bytes > 0);
    rig_reopen(rig);
    assert_ok(fs_unlink(rig->fs, ROOT_INODE, "ballast"));
    work(campaign, 5);
}

/* Seals that sort their bytes, some of which earlier commits have carried; then the compactor. */
static void put_in_order(struct campaign *campaign)
{
    struct rig *rig = &campaign->rig;
    struct compaction done;

    work(campaign, 20);
    for (int step = 1; step <= 60; step++) {
        assert_ok(model_scatter(&campaign->model, rig));
        if (step % 20 == 0)
            rig_seal(rig);
        else if (step % 8 == 0)
            assert_ok(model_sync(&campaign->model, rig));
    }
    assert_true(rig->pool->store->arranged_segments > 0);
    assert_ok(LOCKED(rig, compact_now(rig->pool, (struct progress){0}, &done)));
    assert_true(done.ordered_files > 0);
}

/* Through compaction, a conversion, a lost backend, and the freeing of those that were deleted. */
static void keep_snapshots(struct campaign *campaign)
{
    struct rig *rig = &campaign->rig;
    struct compaction done;

    campaign->model.takes_snapshots = true;
    campaign->model.largest = 60 * KIB;
    for (int round = 0; round < 4; round++) {
        work(campaign, 30);
        if (round % 2)
            assert_ok(LOCKED(rig, compact_now(rig->pool, (struct progress){0}, &done)));
        else
            rig_merge(rig);
    }
    assert_true(LOCKED(rig, meta_counter(rig->pool->meta, COUNTER_LAST_SNAPSHOT)) > 1);
    mutex_lock(&rig->pool->meta->lock);
    assert_true(rig->pool->store->saved_by_compression > 0);
    rig->settings.compression = 0;
    reconfigure(rig->pool, &rig->settings);
    reshape_request_compression(rig->pool);
    while (reshape_step(rig->pool))
        continue;
    assert_int_equal(rig->pool->store->saved_by_compression, 0);
    mutex_unlock(&rig->pool->meta->lock);
    set_hurt(campaign, SHARD(1));
    sim_wipe(rig->sim, 1);
    rig_repair(rig);
    set_hurt(campaign, 0);
}

static void crash_throughout(const char *code, void (*workload)(struct campaign *), unsigned stride)
{
    bool automatic = strncmp(code, "auto:", 5) == 0;
    struct campaign campaign = {.rig = rig_draft(code, automatic ? 3 : 0, 16 * MIB),
                                .random = {test_seed()},
                                .stride = stride};

    for (unsigned i = 0; automatic && i < 3; i++)
        sim_set_size(campaign.rig.sim, i, (i ? 5 : 2) * MIB);

    campaign.rig.options.tick =
        3600 * SECOND; /* No timer adds commits while a crash is looked at. */
    rig_act_large(&campaign.rig);
    if (workload == keep_snapshots) {
        rig_encrypt(&campaign.rig);
        campaign.rig.settings.compression = 1;
    }
    rig_format(&campaign.rig);
    rig_open(&campaign.rig);
    model_start(&campaign.model, &campaign.rig, 0, test_seed(), 400 * KIB);
    set_hurt(&campaign, 0);
    workload(&campaign);
    sim_before_each_change(campaign.rig.sim, NULL, NULL);
    print_message("%s: %" PRIu64 " crashes, and %" PRIu64 " more inside their recovery\n", code,
                  campaign.crashes, campaign.nested);
    assert_true(campaign.crashes > 10);
    model_free(&campaign.model);
    rig_free(&campaign.rig);
}

static void a_crash_at_every_call_loses_nothing_that_was_synced(void **state)
{
    crash_throughout("galloper:4,2,1", run_workload, test_sample());
}

static void so_with_every_other_family(void **state)
{
    static const char *const codes[] = {"pyramid:4,2,1", "rs:2,2",          "carousel:3,2",
                                        "z:3,2",         "z-xor:3,2",       "clay:4,2",
                                        "msr:3,3",       "beehive:3,3,4,2", "mds-beehive:3,4,5,2",
                                        "super-a:4",     "super-b:4",       "super-c:4"};
    const char *given = getenv("CRASH_STRIDE");

    for (size_t i = 0; i < COUNT_OF(codes); i++)
        crash_throughout(codes[i], run_workload,
                         given ? (unsigned)strtoul(given, NULL, 10) : 29 + test_sample() - 1);
}

static void so_while_auto_widens_segments_and_fills_the_disks(void **state)
{
    crash_throughout("auto:1", run_out_of_room, 3 + 2 * (test_sample() - 1));
}

static void so_while_files_are_put_in_order(void **state)
{
    crash_throughout("rs:2,1", put_in_order, test_sample());
}

static void so_with_snapshots_compression_and_encryption(void **state)
{
    crash_throughout("rs:2,1", keep_snapshots, test_sample());
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(so_while_auto_widens_segments_and_fills_the_disks),
        cmocka_unit_test(a_crash_at_every_call_loses_nothing_that_was_synced),
        cmocka_unit_test(so_while_files_are_put_in_order),
        cmocka_unit_test(so_with_snapshots_compression_and_encryption),
        cmocka_unit_test(so_with_every_other_family),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
