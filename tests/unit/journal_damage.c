/* Copies of the journal that rot, have gaps, or cannot be read. */
#include "check/check.h"
#include "support/stories.h"
#include "upkeep/scrub.h"

static char *last_file(struct rig *rig, unsigned device, const char *suffix)
{
    disk_listing files = sim_find(rig->sim, device, suffix);
    char *path = xstrdup(files.items[files.count - 1].name);

    disk_listing_free(&files);
    return path;
}

static void every_copy_damaged_in_a_different_place_still_gives_the_whole_journal(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");
    char name[8];

    for (unsigned i = 0; i < 3000; i++) {
        snprintf(name, sizeof(name), "%u", i);
        rig_make(&rig, ROOT_INODE, name, S_IFREG);
    }
    rig_sync(&rig);
    rig_checkpoint(&rig);
    for (unsigned i = 0; i < 14; i++)
        story_write_synced(&rig, "synced", i);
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

static void accept_a_gap(void (*stop)(struct rig *rig))
{
    struct rig rig = story_begin("galloper:4,2,1");
    char *log = last_file(&rig, 0, ".log");
    uint64_t offset = sim_file_size(rig.sim, log) + 50;

    free(log);
    story_write_synced(&rig, "rotten", 2);
    story_write_synced(&rig, "beyond", 3);
    stop(&rig);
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
    story_end(&rig);
}

static void a_gap_is_an_error_until_the_loss_is_accepted(void **state)
{
    accept_a_gap(rig_kill);
}

/* It is stamped with the very commit that the restarted journal follows on from. */
static void an_index_from_before_a_gap_was_accepted_is_not_believed(void **state)
{
    accept_a_gap(rig_close);
}

static void a_scrub_heals_a_journal_that_rots_in_every_copy_while_mounted(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");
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
    story_end(&rig);
}

static void a_backend_whose_newest_log_cannot_be_read_has_no_vote(void **state)
{
    struct rig rig = story_begin("rs:2,1");

    rig_set_absent(&rig, SHARD(2));
    rig_reopen(&rig);
    story_write_synced(&rig, "acknowledged", 2);
    rig_kill(&rig);
    char *log = last_file(&rig, 0, ".log");
    sim_make_unreadable(rig.sim, log, 0);
    free(log);
    rig_set_absent(&rig, SHARD(1));
    assert_fails(rig_try_open(&rig, POOL_WRITE), EROFS);
    rig_set_absent(&rig, 0);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "acknowledged", 1000, 2));
    story_end(&rig);
}

static void a_record_of_a_later_version_is_refused_and_not_taken_for_damage(void **state)
{
    struct rig rig = story_begin("rs:1,1");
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_copy_damaged_in_a_different_place_still_gives_the_whole_journal),
        cmocka_unit_test(a_gap_is_an_error_until_the_loss_is_accepted),
        cmocka_unit_test(an_index_from_before_a_gap_was_accepted_is_not_believed),
        cmocka_unit_test(a_scrub_heals_a_journal_that_rots_in_every_copy_while_mounted),
        cmocka_unit_test(a_backend_whose_newest_log_cannot_be_read_has_no_vote),
        cmocka_unit_test(a_record_of_a_later_version_is_refused_and_not_taken_for_damage),
    };

    return run_local_and_remote(tests);
}
