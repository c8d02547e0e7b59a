/* Commits and checkpoints that are cut short, or fail, on some of the backends. */
#include "pool/health.h"
#include "support/stories.h"
#include "upkeep/workers.h"

static char *last_file(struct rig *rig, unsigned device, const char *suffix)
{
    disk_listing files = sim_find(rig->sim, device, suffix);
    char *path = xstrdup(files.items[files.count - 1].name);

    disk_listing_free(&files);
    return path;
}

static void write_to_one_backend_only(struct rig *rig)
{
    rig_write(rig, "unacknowledged", 1000, 2);
    rig_set_faults(rig, STORY_DEVICES & ~SHARD(0), (struct sim_faults){.write_error = EIO});
    assert_fails(fs_sync(rig->fs), EIO);
    rig_kill(rig);
}

static void a_commit_that_reached_one_backend_which_misses_a_mount_is_dropped(void **state)
{
    for (int while_mounted = 0; while_mounted < 2; while_mounted++) {
        struct rig rig = story_begin("galloper:4,2,1");
        write_to_one_backend_only(&rig);
        rig_set_absent(&rig, SHARD(0));
        rig_open(&rig);
        story_write_synced(&rig, "later", 3);
        rig_set_absent(&rig, 0);
        if (while_mounted)
            rig_repair(&rig);
        else
            rig_reopen(&rig);
        assert_int_equal(rig_find(&rig, ROOT_INODE, "unacknowledged"), 0);
        assert_true(rig_holds(&rig, "later", 1000, 3));
        story_end(&rig);
    }
}

static void a_commit_that_reached_one_backend_and_was_shown_stays(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");

    write_to_one_backend_only(&rig);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "unacknowledged", 1000, 2));
    rig_cut_power(&rig, NULL);
    rig_set_absent(&rig, SHARD(0) | SHARD(1));
    rig_open(&rig);
    assert_true(rig_holds(&rig, "unacknowledged", 1000, 2));
    rig_free(&rig);
}

static void a_checkpoint_that_reached_one_backend_which_misses_a_mount_harms_nothing(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");

    rig_set_faults(&rig, STORY_DEVICES & ~SHARD(0),
                   (struct sim_faults){.write_error = EIO, .only_paths_with = ".tmp"});
    rig_checkpoint(&rig);
    rig_cut_power(&rig, NULL);
    rig_set_absent(&rig, SHARD(0));
    rig_open(&rig);
    story_write_synced(&rig, "later", 3);
    rig_set_absent(&rig, 0);
    rig_reopen(&rig);
    assert_true(rig_holds(&rig, "later", 1000, 3));
    story_end(&rig);
}

static void kill_before_a_sync_then_a_remount_then_a_power_cut(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");

    /* The commit is in every cache and on no disk: the syncs forget it. */
    rig_write(&rig, "cached", 1000, 2);
    rig_set_faults(&rig, STORY_DEVICES, (struct sim_faults){.sync_error = EIO});
    assert_fails(fs_sync(rig.fs), EIO);
    rig_kill(&rig);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "cached", 1000, 2));
    story_write_synced(&rig, "later", 3);
    rig_cut_power(&rig, NULL);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "cached", 1000, 2));
    assert_true(rig_holds(&rig, "later", 1000, 3));
    story_end(&rig);
}

static void a_failed_sync_is_not_believed_when_it_succeeds_later(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");

    /* Invariant 14, for the journal and for a shard. */
    sim_set_faults(rig.sim, 0, (struct sim_faults){.sync_error = EIO});
    story_write_synced(&rig, "small", 2);
    sim_set_faults(rig.sim, 1,
                   (struct sim_faults){.sync_error = EIO, .only_paths_with = "/shards/00/"});
    rig_write(&rig, "large", MIB, 3);
    rig_sync(&rig);
    rig_set_faults(&rig, STORY_DEVICES, (struct sim_faults){0});
    rig_repair(&rig);
    rig_cut_power(&rig, NULL);
    rig_set_absent(&rig, STORY_DEVICES & ~SHARD(0));
    assert_ok(rig_try_open(&rig, POOL_READ));
    assert_int_not_equal(rig_find(&rig, ROOT_INODE, "large"), 0);
    rig_close(&rig);
    rig_set_absent(&rig, 0);
    rig_require_clean(&rig);
    rig_free(&rig);
}

static void with_too_few_backends_fsync_fails_and_the_pool_resumes_by_itself(void **state)
{
    for (shard_set gone = 0x0f; gone <= STORY_DEVICES; gone = gone << 3 | 7) {
        struct rig rig = rig_standard();
        workers_start(rig.pool);
        rig_write(&rig, "old", 300 * KIB, 1);
        rig_set_faults(&rig, gone, (struct sim_faults){.read_error = EIO, .write_error = EIO});
        int written = rig_try_write(&rig, "buffered", MIB, 2);
        assert_true(written == -EIO || fs_sync(rig.fs) == -EIO);
        assert_fails(rig_try_write(&rig, "refused", 10, 3), EIO);
        assert_true(rig_health(&rig).suspended);
        rig_set_faults(&rig, gone, (struct sim_faults){0});
        rig_await_state(&rig, POOL_HEALTHY);
        rig_sync(&rig);
        rig_cut_power(&rig, NULL);
        rig_open(&rig);
        assert_true(written || rig_holds(&rig, "buffered", MIB, 2));
        story_end(&rig);
    }
}

static void a_crash_on_full_disks_still_mounts_and_deletes(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");

    for (unsigned i = 0; i < 60; i++) {
        rig_write(&rig, "journalled", 100 * KIB, i);
        rig_sync(&rig);
    }
    rig_kill(&rig);
    for (unsigned device = 0; device < 7; device++) {
        char *log = last_file(&rig, device, ".log");
        sim_append(rig.sim, log, "a torn end");
        sim_set_size(rig.sim, device, sim_counts(rig.sim, device).used_bytes);
        free(log);
    }
    rig_open(&rig);
    assert_true(rig_holds(&rig, "journalled", 100 * KIB, 59));
    assert_ok(fs_unlink(rig.fs, ROOT_INODE, "journalled"));
    rig_sync(&rig);
    rig_free(&rig);
}

static void a_file_that_was_open_and_unlinked_goes_after_a_crash(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");
    struct fs_entry held;

    assert_ok(fs_lookup(rig.fs, ROOT_INODE, "old", &held));
    assert_ok(fs_unlink(rig.fs, ROOT_INODE, "old"));
    rig_compact(&rig);
    assert_int_equal(sim_count_files(rig.sim, 0, "/shards/"), 1);
    rig_cut_power(&rig, NULL);
    rig_require_clean(&rig);
    rig_open(&rig);
    rig_close(&rig);
    assert_int_equal(sim_count_files(rig.sim, 0, "/shards/"), 0);
    rig_free(&rig);
}

static void *ask_for_space(void *rig)
{
    fs_statfs(((struct rig *)rig)->fs, &(struct statvfs){0});
    return NULL;
}

static void a_pause_in_long_work_lasts_until_a_waiting_request_has_had_the_lock(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");
    struct meta *meta = rig.pool->meta;

    for (int round = 0; round < 200; round++) {
        mutex_lock(&meta->lock);
        pthread_t asker = thread_start("asker", ask_for_space, &rig);
        while (!meta->askers)
            clock_sleep(MILLISECOND);
        meta->breathed_at = 0;
        meta_breathe(meta);
        unsigned still_waiting = meta->askers;
        mutex_unlock(&meta->lock);
        thread_join(asker);
        assert_int_equal(still_waiting, 0);
    }
    story_end(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_commit_that_reached_one_backend_which_misses_a_mount_is_dropped),
        cmocka_unit_test(a_commit_that_reached_one_backend_and_was_shown_stays),
        cmocka_unit_test(a_checkpoint_that_reached_one_backend_which_misses_a_mount_harms_nothing),
        cmocka_unit_test(kill_before_a_sync_then_a_remount_then_a_power_cut),
        cmocka_unit_test(a_failed_sync_is_not_believed_when_it_succeeds_later),
        cmocka_unit_test(with_too_few_backends_fsync_fails_and_the_pool_resumes_by_itself),
        cmocka_unit_test(a_crash_on_full_disks_still_mounts_and_deletes),
        cmocka_unit_test(a_file_that_was_open_and_unlinked_goes_after_a_crash),
        cmocka_unit_test(a_pause_in_long_work_lasts_until_a_waiting_request_has_had_the_lock),
    };

    return run_local_and_remote(tests);
}
