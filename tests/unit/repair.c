/* What is rebuilt, in which order, from where and to where. */
#include "base/clock.h"
#include "base/thread.h"
#include "meta/journal_copies.h"
#include "pool/health.h"
#include "pool/membership.h"
#include "store/space/outlook.h"
#include "support/stories.h"
#include "upkeep/workers.h"

static void rebuilding_one_backend_reads_only_its_group(void **state)
{
    for (unsigned wiped = 0; wiped < 7; wiped++) {
        struct rig rig = story_one_segment();
        shard_set group = wiped < 3 ? 0x07 : wiped < 6 ? 0x38 : 0x7f;
        sim_wipe(rig.sim, wiped);
        rig_open(&rig);
        rig_repair(&rig);
        struct traffic traffic = rig.pool->repair.traffic;
        assert_int_equal(story_bytes_read(&rig, FIRST_SHARDS(7) & ~group), 0);
        assert_int_equal(story_bytes_read(&rig, group), traffic.read_bytes);
        assert_in_range(100 * traffic.read_bytes / traffic.rebuilt_bytes, wiped < 6 ? 199 : 399,
                        wiped < 6 ? 201 : 401);
        rig_close(&rig);
        rig_require_clean(&rig);
        rig_free(&rig);
    }
}

static void a_backend_that_returns_gets_only_what_it_missed_and_loses_what_died(void **state)
{
    struct rig rig = story_one_segment();

    rig_open(&rig);
    workers_start(rig.pool);
    rig_write(&rig, "doomed", 2 * MIB, 2);
    rig_seal(&rig);
    rig_set_absent(&rig, SHARD(5));
    rig_await_state(&rig, POOL_DEGRADED);
    assert_ok(fs_unlink(rig.fs, ROOT_INODE, "doomed"));
    rig_write(&rig, "missed", 4 * MIB, 3);
    rig_compact(&rig);
    uint64_t before = sim_counts(rig.sim, 5).written_bytes;
    rig_set_absent(&rig, 0);
    rig_await_state(&rig, POOL_HEALTHY);
    assert_in_range(sim_counts(rig.sim, 5).written_bytes - before, MIB, 1.1 * MIB);
    rig_close(&rig);
    assert_int_equal(sim_count_files(rig.sim, 5, "/shards/"),
                     sim_count_files(rig.sim, 0, "/shards/"));
    rig_require_clean(&rig);
    rig_free(&rig);
}

static void note_first_rebuilt(struct sim *sim, const char *path, void *first)
{
    if (strstr(path, "/shards/00/") && !*(char **)first)
        *(char **)first = xstrdup(strrchr(path, '/'));
}

static void the_least_protected_segment_is_rebuilt_first(void **state)
{
    struct rig rig = rig_standard();
    char *first = NULL;

    for (unsigned i = 0; i < 4; i++) {
        rig_write(&rig, (char[]){(char)('a' + i), 0}, MIB, i);
        rig_seal(&rig);
    }
    disk_listing shards = sim_find(rig.sim, 1, "/shards/");
    sim_delete(rig.sim, shards.items[3].name);
    sim_wipe(rig.sim, 0);
    sim_before_each_change(rig.sim, note_first_rebuilt, &first);
    rig_repair(&rig);
    sim_before_each_change(rig.sim, NULL, NULL);
    assert_memory_equal(first, strrchr(shards.items[3].name, '/'), 17);
    disk_listing_free(&shards);
    free(first);
    rig_free(&rig);
}

static void a_spare_takes_over_after_rebuild_after(void **state)
{
    struct rig rig = rig_draft("galloper:4,2,1", 8, 64 * MIB);

    rig.settings.backends.items[7].spare = true;
    rig.settings.rebuild_after = 200 * MILLISECOND;
    rig_format(&rig);
    rig_open(&rig);
    workers_start(rig.pool);
    rig_write(&rig, "file", STORY_FILE_SIZE, 1);
    rig_seal(&rig);
    assert_int_equal(sim_count_files(rig.sim, 7, "/shards/"), 0);
    rig_set_absent(&rig, SHARD(2));
    while (!sim_count_files(rig.sim, 7, "/shards/"))
        clock_sleep(10 * MILLISECOND);
    rig_await_state(&rig, POOL_HEALTHY);
    rig_set_absent(&rig, SHARD(0) | SHARD(1) | SHARD(2));
    assert_true(rig_holds(&rig, "file", STORY_FILE_SIZE, 1));
    rig_free(&rig);
}

static void a_shard_that_was_never_synced_is_written_again_although_it_reads_well(void **state)
{
    struct rig rig = rig_standard();

    /* The sync forgets the writes, and the file cannot be removed. */
    sim_set_faults(rig.sim, 2,
                   (struct sim_faults){
                       .sync_error = EIO, .remove_error = EIO, .only_paths_with = "/shards/00/"});
    rig_write(&rig, "file", MIB, 1);
    rig_sync(&rig);
    assert_int_equal(sim_count_files(rig.sim, 2, "/shards/"), 1);
    sim_set_faults(rig.sim, 2, (struct sim_faults){0});
    rig_repair(&rig);
    rig_cut_power(&rig, NULL);
    rig_require_clean(&rig);
    rig_free(&rig);
}

static void a_replacement_joins_while_data_is_waiting_to_be_sealed(void **state)
{
    struct rig rig = story_one_segment();
    struct member *newcomer;

    rig_add_backend(&rig, 7);
    rig.options.tick = 3600 * SECOND;
    rig_open(&rig);
    struct meta *meta = rig.pool->meta;
    assert_ok(
        LOCKED(&rig, membership_prepare(rig.pool, meta->roster.sites.items[7], "d7", &newcomer)));
    mutex_lock(&meta->lock);
    assert_ok(journal_copy_catch_up(meta, newcomer));
    /* The state in which the joining commit is made. */
    newcomer->joined = meta_pending_number(meta);
    member_save(meta, newcomer);
    meta->roster.members.items[0]->flags |= MEMBER_LEAVING;
    meta->roster.members.items[0]->successor = newcomer->number;
    roster_changed(meta);
    mutex_unlock(&meta->lock);
    rig_write(&rig, "meanwhile", MIB, 2);
    rig_sync(&rig);
    rig_free(&rig);
}

static void *release_disk_once_all_are_current(void *argument)
{
    struct rig *rig = argument;

    while (!LOCKED(rig, rig->pool->meta->roster.members.items[6]->current))
        clock_sleep(MILLISECOND);
    clock_sleep(200 * MILLISECOND);
    rig_set_faults(rig, SHARD(0), (struct sim_faults){0});
    return NULL;
}

static void a_repair_takes_in_a_seal_that_began_while_a_backend_was_away(void **state)
{
    struct rig rig = story_one_segment();

    rig.options.tick = 3600 * SECOND;
    rig_set_absent(&rig, SHARD(6));
    rig_open(&rig);
    rig_set_faults(&rig, SHARD(0), (struct sim_faults){.hung = true, .only_paths_with = ".0"});
    size_t capacity =
        LOCKED(&rig, (space_look(rig.pool->store), rig.pool->store->outlook.capacity));
    rig_write(&rig, "whole segment", capacity, 2);
    while (!LOCKED(&rig, rig.pool->store->sealing))
        clock_sleep(MILLISECOND);
    rig_set_absent(&rig, 0);
    pthread_t releaser = thread_start("releaser", release_disk_once_all_are_current, &rig);
    rig_repair(&rig);
    thread_join(releaser);
    assert_int_equal(rig_health(&rig).state, POOL_HEALTHY);
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rebuilding_one_backend_reads_only_its_group),
        cmocka_unit_test(a_backend_that_returns_gets_only_what_it_missed_and_loses_what_died),
        cmocka_unit_test(the_least_protected_segment_is_rebuilt_first),
        cmocka_unit_test(a_spare_takes_over_after_rebuild_after),
        cmocka_unit_test(a_shard_that_was_never_synced_is_written_again_although_it_reads_well),
        cmocka_unit_test(a_replacement_joins_while_data_is_waiting_to_be_sealed),
        cmocka_unit_test(a_repair_takes_in_a_seal_that_began_while_a_backend_was_away),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
