/* One host after another, and histories that diverge. */
#include "base/clock.h"
#include "base/thread.h"
#include "check/check.h"
#include "pool/health.h"
#include "pool/keeper.h"
#include "support/stories.h"

static void a_host_that_wakes_after_a_takeover_stops_for_good(void **state)
{
    struct rig old = story_begin("galloper:4,2,1"), new = rig_on_host(&old, "beta");

    assert_fails(rig_try_open(&new, POOL_WRITE), EBUSY);
    assert_non_null(strstr(new.why.text, "alpha"));
    assert_non_null(strstr(new.why.text, "takeover"));
    rig_write(&old, "late", MIB, 2);
    new.options.permissions.takeover = true;
    rig_open(&new);
    story_write_synced(&new, "new", 3);

    assert_fails(fs_sync(old.fs), EIO);
    assert_true(LOCKED(&old, old.pool->meta->stopped));
    assert_fails(rig_try_write(&old, "later", 10, 4), EIO);
    assert_int_not_equal(pool_close(old.pool, 0, &old.why), 0);
    old.pool = NULL;
    story_write_synced(&new, "newer", 5);
    rig_reopen(&new);
    assert_int_equal(rig_find(&new, ROOT_INODE, "late"), 0);
    assert_true(rig_holds(&new, "new", 1000, 3));
    rig_free(&old);
    story_end(&new);
}

static void *sync_in_background(void *rig)
{
    static int result;

    result = fs_sync(((struct rig *)rig)->fs);
    return &result;
}

static void a_commit_in_flight_during_a_takeover_is_never_acknowledged(void **state)
{
    struct rig old = story_begin("galloper:4,2,1"), new = rig_on_host(&old, "beta");
    pthread_t thread;
    int *result;

    rig_write(&old, "late", 1000, 2);
    rig_set_faults(&old, STORY_DEVICES, (struct sim_faults){.hung = true});
    assert_ok(pthread_create(&thread, NULL, sync_in_background, &old));
    while (!LOCKED(&old, old.pool->meta->attempted))
        clock_sleep(MILLISECOND);
    new.options.permissions.takeover = true;
    rig_open(&new);
    story_write_synced(&new, "new", 3);
    rig_set_faults(&old, STORY_DEVICES, (struct sim_faults){0});
    assert_ok(pthread_join(thread, (void **)&result));
    assert_fails(*result, EIO);
    rig_free(&old);
    rig_reopen(&new);
    assert_int_equal(rig_find(&new, ROOT_INODE, "late"), 0);
    story_end(&new);
}

static void another_host_needs_no_takeover_after_a_clean_unmount(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");

    rig_set_absent(&rig, SHARD(0));
    rig_close(&rig);
    rig_set_absent(&rig, 0);
    rig.options.host.name = "beta";
    rig_open(&rig);
    story_end(&rig);
}

static void set_inodes(struct rig *rig, uint64_t inodes)
{
    FOR_EACH_SHARD(device, STORY_DEVICES)
        sim_set_inodes(rig->sim, device, inodes);
}

static struct {
    int (*resize)(struct disk *disk, int file, uint64_t size);
    atomic_bool may_land;
    atomic_uint under_way;
} late;

static int resize_late(struct disk *disk, int file, uint64_t size)
{
    late.under_way++;
    while (!late.may_land)
        clock_sleep(MILLISECOND);
    int result = late.resize(disk, file, size);
    late.under_way--;
    return result;
}

/* With no inode for a new log, the next writer goes on with the last one. */
static void a_cut_that_lands_after_its_writer_has_ended_takes_no_later_commit(void **state)
{
    struct rig old = story_begin("galloper:4,2,1"), new = rig_on_host(&old, "alpha");

    old.settings.io_timeout = old.settings.wake_timeout = SECOND;
    rig_reopen(&old);
    story_pad_logs(&old);
    late.may_land = false;
    late.resize = sim_disk(old.sim)->resize;
    sim_disk(old.sim)->resize = resize_late;
    rig_close(&old);
    assert_true(late.under_way > 0);

    set_inodes(&new, 1);
    rig_open(&new);
    assert_ok(fs_unlink(new.fs, ROOT_INODE, "log"));
    rig_sync(&new);
    late.may_land = true;
    while (late.under_way)
        clock_sleep(MILLISECOND);
    FOR_EACH_MEMBER(member, new.pool->meta) {
        char *root = target_root(member_target(member));
        char *log = xasprintf("%s/%s", root, journal_path_of(&member->log).text);
        assert_true(member->current && sim_file_size(new.sim, log) >= member->log_size);
        free(log);
        free(root);
    }
    rig_free(&old);
    rig_kill(&new);
    set_inodes(&new, 0);
    rig_open(&new);
    assert_int_equal(rig_find(&new, ROOT_INODE, "log"), 0);
    story_end(&new);
}

static struct rig diverged_halves(void)
{
    struct rig rig = story_begin("rs:2,2");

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
        story_end(&kept);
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
    struct health health = LOCKED(&rig, health_assess(rig.pool));
    for (size_t i = 0; i < 4; i++)
        assert_int_equal(health.backends.items[i].state, i < 2 ? BACKEND_DIVERGED : BACKEND_ONLINE);
    free(health.backends.items);
    assert_fails(rig_try_write(&rig, "more", 10, 4), EIO);
    assert_true(rig_holds(&rig, "right", 200 * KIB, 3));
    assert_int_equal(sim_counts(rig.sim, 0).changes, changes);
    rig_free(&rig);
}

static void one_forced_half_is_simply_caught_up_with(void **state)
{
    struct rig rig = story_begin("rs:2,2");

    rig_close(&rig);
    rig_set_absent(&rig, 0x3);
    rig.options.permissions.degraded = true;
    rig_open(&rig);
    story_write_synced(&rig, "forced", 2);
    rig_set_absent(&rig, 0);
    rig.options.permissions.degraded = false;
    rig_reopen(&rig);
    assert_true(rig_holds(&rig, "forced", 1000, 2));
    story_end(&rig);
}

static struct rig *leaving_host;
static int (*plain_list)(struct disk *disk, const char *path, disk_listing *listing);

/* A writer's first look at the owner notes comes after the replay. */
static int list_after_the_owner_has_left(struct disk *disk, const char *path, disk_listing *listing)
{
    if (strstr(path, "/d0/") && strstr(path, "/owner") && leaving_host->pool) {
        story_write_synced(leaving_host, "last", 2);
        rig_close(leaving_host);
    }
    return plain_list(disk, path, listing);
}

static void commits_of_a_host_that_unmounts_while_another_reads_the_journal_are_kept(void **state)
{
    struct rig old = story_begin("galloper:4,2,1"), new = rig_on_host(&old, "beta");

    leaving_host = &old;
    plain_list = new.options.disk->list;
    new.options.disk->list = list_after_the_owner_has_left;
    rig_open(&new);
    assert_null(old.pool);
    assert_true(rig_holds(&new, "last", 1000, 2));
    rig_free(&old);
    story_end(&new);
}

struct busy_writer {
    struct rig *rig;
    unsigned checkpoints;
    bool has_committed;
};

/* Each checkpoint replaces the files that are being read. The commit comes after a whole reading.
 */
static void get_in_the_way(void *context, const char *stage, uint64_t done, uint64_t total)
{
    struct busy_writer *writer = context;

    if (writer->checkpoints) {
        writer->checkpoints--;
        rig_checkpoint(writer->rig);
    } else if (done == total && !writer->has_committed) {
        writer->has_committed = true;
        story_write_synced(writer->rig, "last", 2);
    }
}

static void a_takeover_outlasts_a_writer_that_spoils_one_reading_after_another(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1"), other = rig_on_host(&rig, "beta");
    struct busy_writer writer = {&rig, .checkpoints = 4};

    other.options.permissions.takeover = true;
    other.options.progress = (struct progress){.show = get_in_the_way, .context = &writer};
    rig_open(&other);
    assert_true(writer.has_committed);
    assert_true(rig_holds(&other, "last", 1000, 2));
    rig_free(&rig);
    story_end(&other);
}

static struct {
    struct rig *rig;
    const char *ending;
    int (*plain_open)(struct disk *disk, const char *path, enum disk_mode mode);
    pthread_mutex_t lock;
    unsigned checkpoints;
} trimmer = {.lock = PTHREAD_MUTEX_INITIALIZER};

static int open_after_a_checkpoint(struct disk *disk, const char *path, enum disk_mode mode)
{
    mutex_lock(&trimmer.lock);
    if (strstr(path, trimmer.ending) && trimmer.checkpoints) {
        story_write_synced(trimmer.rig, "last", 2);
        rig_checkpoint(trimmer.rig);
        trimmer.checkpoints--;
    }
    mutex_unlock(&trimmer.lock);
    return trimmer.plain_open(disk, path, mode);
}

static void files_that_a_writer_replaces_after_they_were_listed_are_no_gap(void **state)
{
    for (unsigned variant = 0; variant < 4; variant++) {
        struct rig rig = story_begin("galloper:4,2,1"), other = rig_on_host(&rig, "beta");
        trimmer.rig = &rig;
        trimmer.ending = variant % 2 ? ".log" : ".checkpoint";
        trimmer.checkpoints = 7;
        trimmer.plain_open = other.options.disk->open;
        other.options.disk->open = open_after_a_checkpoint;
        other.options.permissions.takeover = true;
        other.options.past_gap = variant / 2;
        rig_open(&other);
        assert_false(other.pool->rewound);
        assert_true(rig_holds(&other, "last", 1000, 2));
        rig_free(&rig);
        rig_free(&other);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_host_that_wakes_after_a_takeover_stops_for_good),
        cmocka_unit_test(a_commit_in_flight_during_a_takeover_is_never_acknowledged),
        cmocka_unit_test(another_host_needs_no_takeover_after_a_clean_unmount),
        cmocka_unit_test(a_cut_that_lands_after_its_writer_has_ended_takes_no_later_commit),
        cmocka_unit_test(halves_that_were_both_forced_stop_and_erase_neither),
        cmocka_unit_test(a_diverged_backend_that_returns_to_a_mounted_pool_stops_it),
        cmocka_unit_test(a_takeover_outlasts_a_writer_that_spoils_one_reading_after_another),
        cmocka_unit_test(files_that_a_writer_replaces_after_they_were_listed_are_no_gap),
        cmocka_unit_test(one_forced_half_is_simply_caught_up_with),
        cmocka_unit_test(commits_of_a_host_that_unmounts_while_another_reads_the_journal_are_kept),
    };

    return run_local_and_remote(tests);
}
