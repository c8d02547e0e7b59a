/* Reading: plain bytes by weight, and around backends that are gone, slow or hung. */
#include "base/clock.h"
#include "code/tolerance.h"
#include "pool/health.h"
#include "support/stories.h"
#include "upkeep/workers.h"

static void a_healthy_read_takes_only_plain_bytes_in_proportion_to_weight(void **state)
{
    static const double weights[] = {5, 2, 2, 5, 2, 2, 2};
    struct rig rig = rig_draft("galloper:4,2,1", 7, 64 * MIB);

    for (size_t i = 0; i < COUNT_OF(weights); i++)
        rig.settings.backends.items[i].weight = weights[i];
    rig_format(&rig);
    rig_open(&rig);
    rig_write(&rig, "file", 40 * MIB, 1);
    rig_reopen(&rig);
    assert_true(rig_holds(&rig, "file", 40 * MIB, 1));
    for (unsigned i = 0; i < 7; i++)
        assert_in_range(story_bytes_read(&rig, SHARD(i)), 1.98 * MIB * weights[i],
                        2.04 * MIB * weights[i]);
    rig_free(&rig);
}

static void files_of_every_size_read_with_any_two_backends_gone(void **state)
{
    static const size_t sizes[] = {1, 27, 29, 4095, 4097, 57345, 300001, 3 * MIB};
    struct rig rig = rig_standard();
    char name[8];

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        snprintf(name, sizeof(name), "%zu", i);
        rig_write(&rig, name, sizes[i], i);
        rig_seal(&rig);
    }
    rig_close(&rig);
    for (shard_set absent = 3; absent; absent = next_combination(absent, 7)) {
        rig_set_absent(&rig, absent);
        assert_ok(rig_try_open(&rig, POOL_READ));
        for (size_t i = 0; i < COUNT_OF(sizes); i++) {
            snprintf(name, sizeof(name), "%zu", i);
            assert_true(rig_holds(&rig, name, sizes[i], i));
        }
        rig_close(&rig);
    }
    rig_free(&rig);
}

static void a_degraded_sequential_read_takes_no_more_than_the_file(void **state)
{
    struct rig rig = rig_standard();

    rig_write(&rig, "file", 80 * MIB, 1);
    rig_close(&rig);
    rig_set_absent(&rig, SHARD(0) | SHARD(1));
    assert_ok(rig_try_open(&rig, POOL_READ));
    assert_true(rig_holds(&rig, "file", 80 * MIB, 1));
    /* The sources of the first read are not kept, since it is not yet known to be one of many. */
    assert_in_range(story_bytes_read(&rig, FIRST_SHARDS(7)), 80 * MIB, 84 * MIB);
    rig_free(&rig);
}

static void backends_that_vanish_under_a_reader_go_unnoticed(void **state)
{
    struct rig rig = story_one_segment();

    rig_open(&rig);
    sim_wipe(rig.sim, 0);
    sim_set_faults(rig.sim, 4, (struct sim_faults){.read_error = EIO});
    assert_true(rig_holds(&rig, "file", STORY_FILE_SIZE, 1));
    assert_int_equal(story_checksum_errors(&rig, 4), 0);
    rig_write(&rig, "later", MIB, 2);
    rig_sync(&rig);
    assert_true(rig_holds(&rig, "later", MIB, 2));
    rig_free(&rig);
}

static void short_reads_and_writes_are_completed(void **state)
{
    struct rig rig = rig_standard();

    rig_set_faults(&rig, FIRST_SHARDS(7), (struct sim_faults){.short_transfers = true});
    rig_write(&rig, "file", MIB, 1);
    rig_reopen(&rig);
    assert_true(rig_holds(&rig, "file", MIB, 1));
    rig_close(&rig);
    rig_require_clean(&rig);
    rig_free(&rig);
}

static void a_hung_backend_costs_one_timeout_and_is_taken_back(void **state)
{
    struct rig rig = story_one_segment();

    rig.settings.io_timeout = SECOND;
    rig_open(&rig);
    workers_start(rig.pool);
    sim_set_faults(rig.sim, 3, (struct sim_faults){.hung = true});
    assert_true(rig_holds(&rig, "file", STORY_FILE_SIZE, 1));
    for (unsigned i = 0; i < 20; i++) {
        rig_write(&rig, "meanwhile", 200 * KIB, i);
        rig_sync(&rig);
    }
    assert_int_equal(rig_health(&rig).state, POOL_DEGRADED);
    assert_int_equal(LOCKED(&rig, rig.pool->meta->roster.members.items[3]->io_errors), 1);
    sim_set_faults(rig.sim, 3, (struct sim_faults){0});
    rig_await_state(&rig, POOL_HEALTHY);
    rig_close(&rig);
    rig_require_clean(&rig);
    rig_free(&rig);
}

static void a_slow_backend_is_read_around_without_being_faulted(void **state)
{
    struct rig rig = story_one_segment();

    rig.settings.io_timeout = 40 * SECOND;
    rig_open(&rig);
    sim_set_faults(rig.sim, 3, (struct sim_faults){.hung = true, .only_paths_with = "/shards/"});
    assert_true(rig_holds(&rig, "file", STORY_FILE_SIZE, 1));
    assert_int_equal(LOCKED(&rig, rig.pool->meta->roster.members.items[3]->io_errors), 0);
    rig_free(&rig);
}

static void the_root_has_generation_0_as_the_kernel_demands(void **state)
{
    struct rig rig = rig_standard();
    struct fs_entry root;

    assert_ok(fs_lookup(rig.fs, rig_make(&rig, ROOT_INODE, "folder", S_IFDIR), "..", &root));
    assert_int_equal(root.attributes.st_ino, ROOT_INODE);
    assert_int_equal(root.generation, 0);
    rig_free(&rig);
}

static void an_idle_pool_writes_nothing(void **state)
{
    struct rig rig = rig_standard();
    unsigned quiet_ticks = 0;

    workers_start(rig.pool);
    rig_write(&rig, "file", STORY_FILE_SIZE, 1);
    rig_write(&rig, "file", 100, 1);
    for (uint64_t before = 0, tries = 0; quiet_ticks < 40 && tries < 400; tries++) {
        uint64_t changes = sim_counts(rig.sim, 0).changes;
        quiet_ticks = changes == before ? quiet_ticks + 1 : 0;
        before = changes;
        clock_sleep(rig.options.tick);
    }
    assert_int_equal(quiet_ticks, 40);
    /* Nobody asked for a sync, but going quiet did it. */
    rig_cut_power(&rig, NULL);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "file", STORY_FILE_SIZE, 1));
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_healthy_read_takes_only_plain_bytes_in_proportion_to_weight),
        cmocka_unit_test(files_of_every_size_read_with_any_two_backends_gone),
        cmocka_unit_test(a_degraded_sequential_read_takes_no_more_than_the_file),
        cmocka_unit_test(backends_that_vanish_under_a_reader_go_unnoticed),
        cmocka_unit_test(short_reads_and_writes_are_completed),
        cmocka_unit_test(a_hung_backend_costs_one_timeout_and_is_taken_back),
        cmocka_unit_test(a_slow_backend_is_read_around_without_being_faulted),
        cmocka_unit_test(the_root_has_generation_0_as_the_kernel_demands),
        cmocka_unit_test(an_idle_pool_writes_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
