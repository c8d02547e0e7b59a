/* The hard sequences of the journal, each by name. Numbers are those of the invariants. */
#include "pool/keeper.h"
#include "support/rig.h"
#include "upkeep/compact.h"
#include "upkeep/repair.h"
#include "upkeep/scrub.h"
#include "upkeep/workers.h"

#define ALL FIRST_SHARDS(7)

/* Commits then happen only when a test asks. */
static struct rig rig_without_timers(const char *code)
{
    struct rig rig = rig_draft(code, 0, 64 * MIB);

    rig.options.tick = 3600 * SECOND;
    rig_format(&rig);
    rig_open(&rig);
    rig_write(&rig, "old", 300 * KIB, 1);
    rig_sync(&rig);
    return rig;
}

static void write_synced(struct rig *rig, const char *name, uint64_t seed)
{
    rig_write(rig, name, 1000, seed);
    rig_sync(rig);
}

static void finish_clean(struct rig *rig)
{
    assert_true(rig_holds(rig, "old", 300 * KIB, 1));
    rig_repair(rig);
    rig_close(rig);
    rig_require_clean(rig);
    rig_free(rig);
}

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
    rig_set_faults(rig, ALL & ~SHARD(0), (struct sim_faults){.write_error = EIO});
    assert_fails(fs_sync(rig->fs), EIO);
    rig_kill(rig);
}

static void a_commit_that_reached_one_backend_which_misses_a_mount_is_dropped(void **state)
{
    for (int while_mounted = 0; while_mounted < 2; while_mounted++) {
        struct rig rig = rig_without_timers("galloper:4,2,1");
        write_to_one_backend_only(&rig);
        rig_set_absent(&rig, SHARD(0));
        rig_open(&rig);
        write_synced(&rig, "later", 3);
        rig_set_absent(&rig, 0);
        if (while_mounted)
            rig_repair(&rig);
        else
            rig_reopen(&rig);
        assert_int_equal(rig_find(&rig, ROOT_INODE, "unacknowledged"), 0);
        assert_true(rig_holds(&rig, "later", 1000, 3));
        finish_clean(&rig);
    }
}

static void a_commit_that_reached_one_backend_and_was_shown_stays(void **state)
{
    struct rig rig = rig_without_timers("galloper:4,2,1");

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
    struct rig rig = rig_without_timers("galloper:4,2,1");

    rig_set_faults(&rig, ALL & ~SHARD(0),
                   (struct sim_faults){.write_error = EIO, .only_paths_with = ".tmp"});
    rig_checkpoint(&rig);
    rig_cut_power(&rig, NULL);
    rig_set_absent(&rig, SHARD(0));
    rig_open(&rig);
    write_synced(&rig, "later", 3);
    rig_set_absent(&rig, 0);
    rig_reopen(&rig);
    assert_true(rig_holds(&rig, "later", 1000, 3));
    finish_clean(&rig);
}

static void kill_before_a_sync_then_a_remount_then_a_power_cut(void **state)
{
    struct rig rig = rig_without_timers("galloper:4,2,1");

    /* The commit is in every cache and on no disk: the syncs forget it. */
    rig_write(&rig, "cached", 1000, 2);
    rig_set_faults(&rig, ALL, (struct sim_faults){.sync_error = EIO});
    assert_fails(fs_sync(rig.fs), EIO);
    rig_kill(&rig);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "cached", 1000, 2));
    write_synced(&rig, "later", 3);
    rig_cut_power(&rig, NULL);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "cached", 1000, 2));
    assert_true(rig_holds(&rig, "later", 1000, 3));
    finish_clean(&rig);
}

static void a_failed_sync_is_not_believed_when_it_succeeds_later(void **state)
{
    struct rig rig = rig_without_timers("galloper:4,2,1");

    /* Invariant 14, for the journal and for a shard. */
    sim_set_faults(rig.sim, 0, (struct sim_faults){.sync_error = EIO});
    write_synced(&rig, "small", 2);
    sim_set_faults(rig.sim, 1,
                   (struct sim_faults){.sync_error = EIO, .only_paths_with = "/shards/00/"});
    rig_write(&rig, "large", MIB, 3);
    rig_sync(&rig);
    rig_set_faults(&rig, ALL, (struct sim_faults){0});
    rig_repair(&rig);
    rig_cut_power(&rig, NULL);
    rig_set_absent(&rig, ALL & ~SHARD(0));
    assert_ok(rig_try_open(&rig, POOL_READ));
    assert_int_not_equal(rig_find(&rig, ROOT_INODE, "large"), 0);
    rig_close(&rig);
    rig_set_absent(&rig, 0);
    rig_require_clean(&rig);
    rig_free(&rig);
}

static void a_host_that_wakes_after_a_takeover_stops_for_good(void **state)
{
    struct rig old = rig_without_timers("galloper:4,2,1"), new = rig_on_host(&old, "beta");

    assert_fails(rig_try_open(&new, POOL_WRITE), EBUSY);
    assert_non_null(strstr(new.why.text, "alpha"));
    assert_non_null(strstr(new.why.text, "takeover"));
    rig_write(&old, "late", MIB, 2);
    new.options.permissions.takeover = true;
    rig_open(&new);
    write_synced(&new, "new", 3);

    assert_fails(fs_sync(old.fs), EIO);
    assert_true(LOCKED(&old, old.pool->meta->stopped));
    assert_fails(rig_try_write(&old, "later", 10, 4), EIO);
    assert_int_not_equal(pool_close(old.pool, 0, &old.why), 0);
    old.pool = NULL;
    write_synced(&new, "newer", 5);
    rig_reopen(&new);
    assert_int_equal(rig_find(&new, ROOT_INODE, "late"), 0);
    assert_true(rig_holds(&new, "new", 1000, 3));
    rig_free(&old);
    finish_clean(&new);
}

static void *sync_in_background(void *rig)
{
    static int result;

    result = fs_sync(((struct rig *)rig)->fs);
    return &result;
}

static void a_commit_in_flight_during_a_takeover_is_never_acknowledged(void **state)
{
    struct rig old = rig_without_timers("galloper:4,2,1"), new = rig_on_host(&old, "beta");
    pthread_t thread;
    int *result;

    rig_write(&old, "late", 1000, 2);
    rig_set_faults(&old, ALL, (struct sim_faults){.hung = true});
    assert_ok(pthread_create(&thread, NULL, sync_in_background, &old));
    while (!LOCKED(&old, old.pool->meta->attempted))
        clock_sleep(MILLISECOND);
    new.options.permissions.takeover = true;
    rig_open(&new);
    write_synced(&new, "new", 3);
    rig_set_faults(&old, ALL, (struct sim_faults){0});
    assert_ok(pthread_join(thread, (void **)&result));
    assert_fails(*result, EIO);
    rig_free(&old);
    rig_reopen(&new);
    assert_int_equal(rig_find(&new, ROOT_INODE, "late"), 0);
    finish_clean(&new);
}

static void another_host_needs_no_takeover_after_a_clean_unmount(void **state)
{
    struct rig rig = rig_without_timers("galloper:4,2,1");

    rig_set_absent(&rig, SHARD(0));
    rig_close(&rig);
    rig_set_absent(&rig, 0);
    rig.options.host.name = "beta";
    rig_open(&rig);
    finish_clean(&rig);
}

static void crash_and_recover_with_another_absent(struct sim *sim, const char *path, void *context)
{
    struct rig rig = rig_on(context, sim_after_power_cut(sim, NULL));
    static unsigned turn;

    /* With the wiped one, that makes two. */
    rig_set_absent(&rig, SHARD(1 + turn++ % 6));
    rig_open(&rig);
    write_synced(&rig, "after", 2);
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
    struct rig rig = rig_without_timers("galloper:4,2,1");

    sim_wipe(rig.sim, 0);
    sim_before_each_change(rig.sim, crash_and_recover_with_another_absent, &rig);
    rig_repair(&rig);
    sim_before_each_change(rig.sim, NULL, NULL);
    finish_clean(&rig);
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
    struct rig rig = rig_without_timers("galloper:4,2,1");

    sim_wipe(rig.sim, 0);
    sim_before_each_change(rig.sim, fail_others_at_the_membership_commit, &rig);
    assert_int_not_equal(LOCKED(&rig, repair_now(rig.pool, (struct progress){0})), 0);
    rig_kill(&rig);
    /* Four of the new members, but only three of the old. */
    rig_set_absent(&rig, SHARD(4) | SHARD(5) | SHARD(6));
    assert_fails(rig_try_open(&rig, POOL_WRITE), EROFS);
    rig_set_absent(&rig, 0);
    rig_open(&rig);
    finish_clean(&rig);
}

static void compaction_while_backends_are_away_frees_nothing(void **state)
{
    struct rig rig = rig_without_timers("galloper:4,2,1");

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
    finish_clean(&rig);
}

static void with_too_few_backends_fsync_fails_and_the_pool_resumes_by_itself(void **state)
{
    for (shard_set gone = 0x0f; gone <= ALL; gone = gone << 3 | 7) {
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
        finish_clean(&rig);
    }
}

static struct rig diverged_halves(void)
{
    struct rig rig = rig_without_timers("rs:2,2");

    rig_close(&rig);
    for (unsigned half = 0; half < 2; half++) {
        rig_set_absent(&rig, half ? 0x3 : 0xc);
        rig.options.permissions.degraded = false;
        assert_fails(rig_try_open(&rig, POOL_WRITE), EROFS);
        assert_non_null(strstr(rig.why.text, "degraded"));
        rig.options.permissions.degraded = true;
        rig_open(&rig);
        rig_write(&rig, half ? "right" : "left", 200 * KIB, 2 + half);
        rig_close(&rig);
    }
    rig.options.permissions.degraded = false;
    return rig;
}

static void halves_that_were_both_forced_stop_and_erase_neither(void **state)
{
    struct rig rig = diverged_halves();
    uint64_t changes = sim_counts(rig.sim, 0).changes + sim_counts(rig.sim, 3).changes;

    rig_set_absent(&rig, 0);
    assert_fails(rig_try_open(&rig, POOL_WRITE_IF_ABLE), EUCLEAN);
    assert_non_null(strstr(rig.why.text, "--keep"));
    struct check_result result = rig_check(&rig, (struct check_options){.mend = true});
    assert_int_equal(result.report.counts[PROBLEM_DIVERGED], 1);
    assert_true(result.left > 0);
    report_free(&result.report);
    assert_int_equal(sim_counts(rig.sim, 0).changes + sim_counts(rig.sim, 3).changes, changes);

    for (unsigned half = 0; half < 2; half++) {
        struct rig kept = rig_on(&rig, sim_after_kill(rig.sim));
        result = rig_check(&kept, (struct check_options){.mend = true, .keep = half ? "d3" : "d0"});
        assert_int_equal(result.left, 0);
        report_free(&result.report);
        rig_open(&kept);
        assert_true(rig_holds(&kept, half ? "right" : "left", 200 * KIB, 2 + half));
        assert_int_equal(rig_find(&kept, ROOT_INODE, half ? "left" : "right"), 0);
        finish_clean(&kept);
    }
    rig_free(&rig);
}

static void a_diverged_backend_that_returns_to_a_mounted_pool_stops_it(void **state)
{
    struct rig rig = diverged_halves();

    rig.options.permissions.degraded = true;
    rig_open(&rig);
    uint64_t changes = sim_counts(rig.sim, 0).changes;
    rig_set_absent(&rig, 0);
    assert_int_equal(rig_health(&rig).state, POOL_REBUILDING);
    mutex_lock(&rig.pool->meta->lock);
    keeper_refresh(rig.pool);
    mutex_unlock(&rig.pool->meta->lock);
    assert_int_equal(rig_health(&rig).state, POOL_FAILED);
    assert_fails(rig_try_write(&rig, "more", 10, 4), EIO);
    assert_true(rig_holds(&rig, "right", 200 * KIB, 3));
    assert_int_equal(sim_counts(rig.sim, 0).changes, changes);
    rig_free(&rig);
}

static void one_forced_half_is_simply_caught_up_with(void **state)
{
    struct rig rig = rig_without_timers("rs:2,2");

    rig_close(&rig);
    rig_set_absent(&rig, 0x3);
    rig.options.permissions.degraded = true;
    rig_open(&rig);
    write_synced(&rig, "forced", 2);
    rig_set_absent(&rig, 0);
    rig.options.permissions.degraded = false;
    rig_reopen(&rig);
    assert_true(rig_holds(&rig, "forced", 1000, 2));
    finish_clean(&rig);
}

static void every_copy_damaged_in_a_different_place_still_gives_the_whole_journal(void **state)
{
    struct rig rig = rig_without_timers("galloper:4,2,1");
    char name[8];

    for (unsigned i = 0; i < 3000; i++) {
        snprintf(name, sizeof(name), "%u", i);
        rig_make(&rig, ROOT_INODE, name, S_IFREG);
    }
    rig_sync(&rig);
    rig_checkpoint(&rig);
    for (unsigned i = 0; i < 14; i++)
        write_synced(&rig, "synced", i);
    rig_kill(&rig);
    for (unsigned device = 0; device < 7; device++) {
        char *log = last_file(&rig, device, ".log"),
             *checkpoint = last_file(&rig, device, ".checkpoint");
        uint64_t size = sim_file_size(rig.sim, log);
        sim_flip(rig.sim, log, size * device / 7);
        sim_flip(rig.sim, checkpoint, device % 2 ? 100 : sim_file_size(rig.sim, checkpoint) - 200);
        if (device == 1)
            sim_truncate(rig.sim, log, size / 2);
        if (device == 2)
            sim_append(rig.sim, log, "GFRM and other junk");
        if (device == 3)
            sim_make_unreadable(rig.sim, log, 0);
        free(log);
        free(checkpoint);
    }
    rig_open(&rig);
    assert_true(rig_holds(&rig, "synced", 1000, 13));
    assert_int_not_equal(rig_find(&rig, ROOT_INODE, "2999"), 0);
    rig_close(&rig);
    rig_require_clean(&rig);
    rig_free(&rig);
}

static void a_gap_is_an_error_until_the_loss_is_accepted(void **state)
{
    struct rig rig = rig_without_timers("galloper:4,2,1");
    char *log = last_file(&rig, 0, ".log");
    uint64_t offset = sim_file_size(rig.sim, log) + 50;

    free(log);
    write_synced(&rig, "rotten", 2);
    write_synced(&rig, "beyond", 3);
    rig_kill(&rig);
    for (unsigned device = 0; device < 7; device++) {
        log = last_file(&rig, device, ".log");
        sim_flip(rig.sim, log, offset);
        free(log);
    }
    assert_fails(rig_try_open(&rig, POOL_READ), ENODATA);
    for (int accept = 0; accept < 2; accept++) {
        struct check_result result =
            rig_check(&rig, (struct check_options){.mend = true, .accept_loss = accept});
        assert_int_equal(result.report.counts[PROBLEM_JOURNAL_GAP], 1);
        assert_int_equal(result.left, !accept);
        report_free(&result.report);
    }
    rig_open(&rig);
    assert_int_equal(rig_find(&rig, ROOT_INODE, "rotten"), 0);
    finish_clean(&rig);
}

static void a_scrub_heals_a_journal_that_rots_in_every_copy_while_mounted(void **state)
{
    struct rig rig = rig_without_timers("galloper:4,2,1");
    struct report report = {0};

    for (unsigned device = 0; device < 7; device++) {
        char *checkpoint = last_file(&rig, device, ".checkpoint");
        sim_flip(rig.sim, checkpoint, 30);
        free(checkpoint);
    }
    assert_ok(LOCKED(&rig, scrub_now(rig.pool, &report)));
    assert_int_equal(report.counts[PROBLEM_JOURNAL_DAMAGED], 7);
    report_free(&report);
    rig_cut_power(&rig, NULL);
    rig_open(&rig);
    finish_clean(&rig);
}

static struct rig *leaving_host;
static int (*plain_list)(struct disk *disk, const char *path, disk_listing *listing);

/* A writer's first look at the owner notes comes after the replay. */
static int list_after_the_owner_has_left(struct disk *disk, const char *path, disk_listing *listing)
{
    if (strstr(path, "/d0/") && strstr(path, "/owner") && leaving_host->pool) {
        write_synced(leaving_host, "last", 2);
        rig_close(leaving_host);
    }
    return plain_list(disk, path, listing);
}

static void commits_of_a_host_that_unmounts_while_another_reads_the_journal_are_kept(void **state)
{
    struct rig old = rig_without_timers("galloper:4,2,1"), new = rig_on_host(&old, "beta");

    leaving_host = &old;
    plain_list = new.options.disk->list;
    new.options.disk->list = list_after_the_owner_has_left;
    rig_open(&new);
    assert_null(old.pool);
    assert_true(rig_holds(&new, "last", 1000, 2));
    rig_free(&old);
    finish_clean(&new);
}

static void a_backend_whose_newest_log_cannot_be_read_has_no_vote(void **state)
{
    struct rig rig = rig_without_timers("rs:2,1");

    rig_set_absent(&rig, SHARD(2));
    rig_reopen(&rig);
    write_synced(&rig, "acknowledged", 2);
    rig_kill(&rig);
    char *log = last_file(&rig, 0, ".log");
    sim_make_unreadable(rig.sim, log, 0);
    free(log);
    rig_set_absent(&rig, SHARD(1));
    assert_fails(rig_try_open(&rig, POOL_WRITE), EROFS);
    rig_set_absent(&rig, 0);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "acknowledged", 1000, 2));
    finish_clean(&rig);
}

static void a_crash_on_full_disks_still_mounts_and_deletes(void **state)
{
    struct rig rig = rig_without_timers("galloper:4,2,1");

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

static void blank_disks_join_although_buffered_data_has_nowhere_to_go_without_them(void **state)
{
    struct rig rig = rig_without_timers("galloper:4,2,1");

    rig_write(&rig, "buffered", MIB, 2);
    for (unsigned device = 0; device < 3; device++)
        sim_wipe(rig.sim, device);
    assert_fails(fs_sync(rig.fs), EIO);
    rig_repair(&rig);
    rig_reopen(&rig);
    assert_true(rig_holds(&rig, "buffered", MIB, 2));
    rig_free(&rig);
}

static void a_record_of_a_later_version_is_refused_and_not_taken_for_damage(void **state)
{
    struct rig rig = rig_without_timers("rs:1,1");
    struct journal_name name;
    struct buffer frame = {0};

    rig_close(&rig);
    char *log = last_file(&rig, 0, ".log");
    uint64_t size = sim_file_size(rig.sim, log);
    assert_true(journal_name_parse(strrchr(log, '/') + 1, &name));
    frame_put(&frame, &name, size, span_of_text("\x09 something new"));
    struct disk *disk = sim_disk(rig.sim);
    int file = disk->open(disk, log, DISK_WRITE);
    assert_int_equal(disk->write(disk, file, frame.data, frame.size, size), frame.size);
    assert_ok(disk->close(disk, file));
    assert_fails(rig_try_open(&rig, POOL_WRITE), EPROTONOSUPPORT);
    buffer_free(&frame);
    free(log);
    rig_free(&rig);
}

static void a_file_that_was_open_and_unlinked_goes_after_a_crash(void **state)
{
    struct rig rig = rig_without_timers("galloper:4,2,1");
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_commit_that_reached_one_backend_which_misses_a_mount_is_dropped),
        cmocka_unit_test(a_commit_that_reached_one_backend_and_was_shown_stays),
        cmocka_unit_test(a_checkpoint_that_reached_one_backend_which_misses_a_mount_harms_nothing),
        cmocka_unit_test(kill_before_a_sync_then_a_remount_then_a_power_cut),
        cmocka_unit_test(a_failed_sync_is_not_believed_when_it_succeeds_later),
        cmocka_unit_test(a_host_that_wakes_after_a_takeover_stops_for_good),
        cmocka_unit_test(a_commit_in_flight_during_a_takeover_is_never_acknowledged),
        cmocka_unit_test(another_host_needs_no_takeover_after_a_clean_unmount),
        cmocka_unit_test(a_crash_while_a_wiped_backend_gets_its_journal_or_joins),
        cmocka_unit_test(a_mount_that_finds_a_membership_change_last_needs_both_majorities),
        cmocka_unit_test(compaction_while_backends_are_away_frees_nothing),
        cmocka_unit_test(with_too_few_backends_fsync_fails_and_the_pool_resumes_by_itself),
        cmocka_unit_test(halves_that_were_both_forced_stop_and_erase_neither),
        cmocka_unit_test(a_diverged_backend_that_returns_to_a_mounted_pool_stops_it),
        cmocka_unit_test(one_forced_half_is_simply_caught_up_with),
        cmocka_unit_test(every_copy_damaged_in_a_different_place_still_gives_the_whole_journal),
        cmocka_unit_test(a_gap_is_an_error_until_the_loss_is_accepted),
        cmocka_unit_test(a_scrub_heals_a_journal_that_rots_in_every_copy_while_mounted),
        cmocka_unit_test(commits_of_a_host_that_unmounts_while_another_reads_the_journal_are_kept),
        cmocka_unit_test(a_backend_whose_newest_log_cannot_be_read_has_no_vote),
        cmocka_unit_test(a_crash_on_full_disks_still_mounts_and_deletes),
        cmocka_unit_test(blank_disks_join_although_buffered_data_has_nowhere_to_go_without_them),
        cmocka_unit_test(a_record_of_a_later_version_is_refused_and_not_taken_for_damage),
        cmocka_unit_test(a_file_that_was_open_and_unlinked_goes_after_a_crash),
    };

    int failed = cmocka_run_group_tests_name("local", tests, NULL, NULL);

    rig_draft_remote(3600 * SECOND);
    return failed + cmocka_run_group_tests_name("remote", tests, NULL, NULL);
}
