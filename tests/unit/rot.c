/* Shards that fail their checksums, under a reader or a scrub. */
#include "base/clock.h"
#include "base/thread.h"
#include "check/losses.h"
#include "pool/health.h"
#include "support/stories.h"
#include "upkeep/scrub.h"
#include "upkeep/workers.h"

static void a_bad_checksum_is_read_around_counted_and_healed(void **state)
{
    struct rig rig = story_one_segment();

    story_flip_in_shard(&rig, 2, 5000);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "file", STORY_FILE_SIZE, 1));
    assert_int_equal(story_checksum_errors(&rig, 2), 1);
    assert_int_equal(story_checksum_errors(&rig, 1), 0);
    workers_start(rig.pool);
    rig_await_state(&rig, POOL_HEALTHY);
    rig_reopen(&rig);
    assert_int_equal(story_checksum_errors(&rig, 2), 1);
    rig_close(&rig);
    rig_require_clean(&rig);
    rig_free(&rig);
}

static void a_shard_in_the_wrong_place_fails_its_checksums(void **state)
{
    struct rig rig = story_one_segment();
    disk_listing first = sim_find(rig.sim, 0, "/shards/");
    struct disk *disk = sim_disk(rig.sim);

    rig_open(&rig);
    rig_write(&rig, "other", STORY_FILE_SIZE, 2);
    rig_close(&rig);
    disk_listing both = sim_find(rig.sim, 0, "/shards/");
    assert_ok(disk->rename(disk, both.items[1].name, first.items[0].name));
    rig_open(&rig);
    assert_true(rig_holds(&rig, "file", STORY_FILE_SIZE, 1));
    assert_true(story_checksum_errors(&rig, 0) > 100);
    disk_listing_free(&first);
    disk_listing_free(&both);
    rig_free(&rig);
}

static void rot_in_every_shard_is_recovered_where_it_does_not_line_up(void **state)
{
    struct rig rig = story_one_segment();
    struct report report = {0};
    disk_listing last = sim_find(rig.sim, 6, "/shards/");
    uint64_t cell = sim_file_size(rig.sim, last.items[0].name) / 7 / 4096 * 4096;

    /* In every cell of every shard, with two shards bad at each offset. */
    for (unsigned device = 0; device < 7; device++)
        for (unsigned i = 0; i < 7; i++)
            story_flip_in_shard(&rig, device, i * cell + (device / 2) * 8192ULL + 17);
    sim_make_unreadable(rig.sim, last.items[0].name, 100000);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "file", STORY_FILE_SIZE, 1));
    assert_ok(LOCKED(&rig, scrub_now(rig.pool, &report)));
    assert_int_equal(report.counts[PROBLEM_SHARD_CORRUPT], 7);
    rig_close(&rig);
    rig_require_clean(&rig);
    report_free(&report);
    disk_listing_free(&last);
    rig_free(&rig);
}

/* Shards 0, 1 and 2 start at rows 0, 4 and 1, so these are one block of row 0 in a whole group. */
static void destroy_first_block(struct rig *rig)
{
    disk_listing shards = sim_find(rig->sim, 0, "/shards/");
    uint64_t cell = sim_file_size(rig->sim, shards.items[0].name) / 7 / 4096 * 4096;

    story_flip_in_shard(rig, 0, 0);
    story_flip_in_shard(rig, 1, 3 * cell);
    story_flip_in_shard(rig, 2, 6 * cell);
    disk_listing_free(&shards);
}

static void
past_the_tolerance_only_those_bytes_are_lost_and_the_rest_is_protected_again(void **state)
{
    struct rig rig = story_one_segment();
    uint8_t *expected = seeded_bytes(1, STORY_FILE_SIZE), *found = xcalloc(STORY_FILE_SIZE, 1);
    struct report report = {0};

    destroy_first_block(&rig);
    rig_open(&rig);
    uint64_t inode = rig_find(&rig, ROOT_INODE, "file");
    assert_fails(fs_read(rig.fs, inode, NULL, 0, 4096, found), EIO);
    rig_repair(&rig);
    mutex_lock(&rig.pool->meta->lock);
    losses_report(rig.pool, &report);
    mutex_unlock(&rig.pool->meta->lock);
    assert_int_equal(report.lost_files.count, 1);
    assert_string_equal(report.lost_files.items[0].path, "/file");
    assert_int_equal(rig_health(&rig).state, POOL_FAILED);

    rig_set_absent(&rig, SHARD(3) | SHARD(4));
    size_t lost = 0;
    for (size_t at = 0; at < STORY_FILE_SIZE; at += 4096) {
        ssize_t got = fs_read(rig.fs, inode, NULL, at, 4096, found + at);
        bool listed = false;
        FOR_EACH_ITEM(range, report.lost_files.items[0].ranges)
            listed |= at >= range->offset && at < range->offset + range->length;
        assert_int_equal(got < 0, listed);
        assert_true(got < 0 || memcmp(found + at, expected + at, (size_t)got) == 0);
        lost += listed;
    }
    assert_int_equal(lost, 2);

    rig_set_absent(&rig, 0);
    assert_ok(fs_unlink(rig.fs, ROOT_INODE, "file"));
    rig_repair(&rig);
    assert_int_equal(rig_health(&rig).state, POOL_HEALTHY);
    report_free(&report);
    free(expected);
    free(found);
    rig_free(&rig);
}

/* Of eight segments. Returns the first that it did not reach. */
static uint64_t cut_a_scrub_short(struct rig *rig)
{
    for (unsigned i = 0; i < 8; i++) {
        rig_write(rig, (char[]){(char)('a' + i), 0}, MIB, i);
        rig_seal(rig);
    }
    rig_close(rig);
    rig->settings.scrub_every = SECOND;
    rig->settings.repair_rate = 4 * MIB;
    rig_open(rig);
    workers_start(rig->pool);
    while (LOCKED(rig, meta_counter(rig->pool->meta, COUNTER_SCRUB_NEXT)) < 3)
        clock_sleep(MILLISECOND);
    rig_close(rig);
    rig->settings.scrub_every = 0;
    rig->settings.repair_rate = 0;
    rig_open(rig);
    uint64_t next = LOCKED(rig, meta_counter(rig->pool->meta, COUNTER_SCRUB_NEXT));
    assert_in_range(next, 3, 8);
    return next;
}

static void a_scrub_resumes_where_it_was_cut_short(void **state)
{
    struct rig rig = rig_standard();
    uint64_t next = cut_a_scrub_short(&rig);

    workers_start(rig.pool);
    while (LOCKED(&rig, meta_counter(rig.pool->meta, COUNTER_SCRUB_NEXT)))
        clock_sleep(MILLISECOND);
    assert_int_equal(LOCKED(&rig, rig.pool->scrub.checked_bytes) / (7 * MIB / 4), 9 - next);
    rig_free(&rig);
}

static void a_scrub_command_also_finds_rot_behind_one_that_was_cut_short(void **state)
{
    struct rig rig = rig_standard();
    struct report report = {0};

    cut_a_scrub_short(&rig);
    disk_listing shards = sim_find(rig.sim, 0, "/shards/");
    FOR_EACH_ITEM(shard, shards)
        sim_flip(rig.sim, shard->name, 5);
    disk_listing_free(&shards);
    assert_ok(LOCKED(&rig, scrub_now(rig.pool, &report)));
    assert_int_equal(report_total(&report), 8);
    report_free(&report);
    rig_close(&rig);
    rig_require_clean(&rig);
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_bad_checksum_is_read_around_counted_and_healed),
        cmocka_unit_test(a_shard_in_the_wrong_place_fails_its_checksums),
        cmocka_unit_test(rot_in_every_shard_is_recovered_where_it_does_not_line_up),
        cmocka_unit_test(
            past_the_tolerance_only_those_bytes_are_lost_and_the_rest_is_protected_again),
        cmocka_unit_test(a_scrub_resumes_where_it_was_cut_short),
        cmocka_unit_test(a_scrub_command_also_finds_rot_behind_one_that_was_cut_short),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
