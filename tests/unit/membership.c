/* Members that are wiped, join or stay away. */
#include "support/stories.h"
#include "upkeep/compact.h"
#include "upkeep/repair.h"

static void crash_and_recover_with_another_absent(struct sim *sim, const char *path, void *context)
{
    struct rig rig = rig_on(context, sim_after_power_cut(sim, NULL));
    static unsigned turn;

    /* With the wiped one, that makes two. */
    rig_set_absent(&rig, SHARD(1 + turn++ % 6));
    rig_open(&rig);
    story_write_synced(&rig, "after", 2);
    rig_kill(&rig);
    rig_set_absent(&rig, 0);
    rig_open(&rig);
    REQUIRE(rig_holds(&rig, "after", 1000, 2) && rig_holds(&rig, "old", 300 * KIB, 1),
            "lost after a crash at %s", path);
    rig_repair(&rig);
    rig_close(&rig);
    rig_require_clean(&rig);
    REQUIRE(sim_count_files(rig.sim, 0, "/label") == 1,
            "the wiped backend has two labels after a crash at %s", path);
    rig_free(&rig);
}

static void a_crash_while_a_wiped_backend_gets_its_journal_or_joins(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");

    sim_wipe(rig.sim, 0);
    sim_before_each_change(rig.sim, crash_and_recover_with_another_absent, &rig);
    rig_repair(&rig);
    sim_before_each_change(rig.sim, NULL, NULL);
    story_end(&rig);
}

static void fail_others_at_the_membership_commit(struct sim *sim, const char *path, void *context)
{
    static const struct sim_faults broken = {.write_error = EIO};
    const struct rig *rig = context;

    if (strstr(path, ".log") && rig->pool->meta->roster.members.items[0]->left)
        for (unsigned device = 2; device < 7; device++)
            sim_set_faults(sim, device, broken);
}

static void a_mount_that_finds_a_membership_change_last_needs_both_majorities(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");

    sim_wipe(rig.sim, 0);
    sim_before_each_change(rig.sim, fail_others_at_the_membership_commit, &rig);
    assert_int_not_equal(LOCKED(&rig, repair_now(rig.pool, (struct progress){0})), 0);
    rig_kill(&rig);
    /* Four of the new members, but only three of the old. */
    rig_set_absent(&rig, SHARD(4) | SHARD(5) | SHARD(6));
    assert_fails(rig_try_open(&rig, POOL_WRITE), EROFS);
    rig_set_absent(&rig, 0);
    rig_open(&rig);
    story_end(&rig);
}

static void compaction_while_backends_are_away_frees_nothing(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");

    rig_write(&rig, "big", 4 * MIB, 2);
    rig_seal(&rig);
    assert_ok(fs_setattr(rig.fs, rig_find(&rig, ROOT_INODE, "big"), FS_SET_SIZE,
                         &(struct stat){.st_size = MIB}));
    disk_listing before = sim_find(rig.sim, 0, "/shards/");

    /* Invariant 4, first with the loss known, then with it found only by the write. */
    for (int known = 1; known >= 0; known--) {
        rig_set_absent(&rig, known ? SHARD(6) : 0);
        rig_repair(&rig);
        rig_set_absent(&rig, SHARD(6));
        rig_compact(&rig);
        assert_false(LOCKED(&rig, compact_under_pressure(rig.pool, false)));
        assert_int_equal(rig.pool->compactions, 0);
        FOR_EACH_ITEM(shard, before)
            assert_true(sim_file_size(rig.sim, shard->name) > 0);
    }
    rig_set_absent(&rig, 0);
    rig_repair(&rig);
    rig_compact(&rig);
    assert_int_equal(rig.pool->compactions, 1);
    assert_true(rig_holds(&rig, "big", MIB, 2));
    disk_listing_free(&before);
    story_end(&rig);
}

static void blank_disks_join_although_buffered_data_has_nowhere_to_go_without_them(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");

    rig_write(&rig, "buffered", MIB, 2);
    for (unsigned device = 0; device < 3; device++)
        sim_wipe(rig.sim, device);
    assert_fails(fs_sync(rig.fs), EIO);
    rig_repair(&rig);
    rig_reopen(&rig);
    assert_true(rig_holds(&rig, "buffered", MIB, 2));
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_crash_while_a_wiped_backend_gets_its_journal_or_joins),
        cmocka_unit_test(a_mount_that_finds_a_membership_change_last_needs_both_majorities),
        cmocka_unit_test(compaction_while_backends_are_away_frees_nothing),
        cmocka_unit_test(blank_disks_join_although_buffered_data_has_nowhere_to_go_without_them),
    };

    return run_local_and_remote(tests);
}
