/* What work costs a hard disk, in counts: seeks, syncs, bytes read, and times that it is woken. */
#include "backend/request.h"
#include "fs/inode.h"
#include "pool/cache.h"
#include "support/stories.h"
#include "upkeep/cross_check.h"
#include "upkeep/scrub.h"
#include "upkeep/workers.h"

#define SEGMENTS 4
#define LARGE ((size_t)SEGMENTS * 31 * MIB)
#define KERNEL_READ (128 * KIB)

/* Disks large enough for whole segments. No timer commits, and no read is hedged. */
static struct rig large_draft(void)
{
    struct rig rig = rig_draft("galloper:4,2,1", 7, UINT64_C(4096) * MIB);

    rig.options.tick = 3600 * SECOND;
    rig.settings.io_timeout = rig.settings.wake_timeout = 3600 * SECOND;
    return rig;
}

static struct rig large_rig(void)
{
    struct rig rig = large_draft();

    rig_format(&rig);
    rig_open(&rig);
    return rig;
}

static bool disks_are_idle(struct rig *rig)
{
    FOR_EACH_MEMBER(member, rig->pool->meta)
        if (member->current && !backend_is_idle(member_target(member).backend))
            return false;
    return true;
}

static struct sim_counts total(struct rig *rig)
{
    struct sim_counts sum = {0};

    while (!LOCKED(rig, disks_are_idle(rig)))
        clock_sleep(MILLISECOND);
    for (unsigned device = 0; device < 7; device++) {
        struct sim_counts counts = sim_counts(rig->sim, device);
        sum.read_bytes += counts.read_bytes;
        sum.written_bytes += counts.written_bytes;
        sum.reads += counts.reads;
        sum.seeks += counts.seeks;
        sum.changes += counts.changes;
    }
    return sum;
}

static void read_range(struct rig *rig, uint64_t inode, uint64_t offset, size_t length)
{
    uint8_t *out = xcalloc(KERNEL_READ, 1);
    struct fs_reader reader = {0};

    for (size_t done = 0; done < length; done += KERNEL_READ) {
        size_t part = MIN(KERNEL_READ, length - done);
        assert_int_equal(fs_read(rig->fs, inode, &reader, offset + done, part, out), part);
    }
    total(rig); /* Closing would call off what is still queued. */
    fs_release(rig->fs, inode, &reader);
    free(out);
}

static void a_long_read_takes_two_seeks_for_a_shard_and_a_scrub_one(void **state)
{
    struct rig rig = large_rig();
    struct report report = {0};

    rig_write(&rig, "file", LARGE, 1);
    rig_seal(&rig);
    assert_true(rig_holds(&rig, "file", LARGE, 1));
    /* The first few MiB are read as they are asked for. */
    uint64_t seeks = total(&rig).seeks;
    assert_in_range(seeks, 7 * SEGMENTS, 2 * 7 * SEGMENTS + 16);
    assert_ok(LOCKED(&rig, scrub_now(rig.pool, &report)));
    assert_int_equal(total(&rig).seeks - seeks, 7 * SEGMENTS);
    report_free(&report);

    sim_wipe(rig.sim, 0);
    seeks = total(&rig).seeks;
    rig_repair(&rig);
    assert_int_equal(total(&rig).seeks - seeks, 2 * SEGMENTS);
    rig_free(&rig);
}

static void an_encrypted_one_takes_no_more(void **state)
{
    struct rig rig = large_draft();

    rig_encrypt(&rig);
    rig_format(&rig);
    rig_open(&rig);
    rig_write(&rig, "file", LARGE, 1);
    rig_seal(&rig);
    assert_true(rig_holds(&rig, "file", LARGE, 1));
    assert_in_range(total(&rig).seeks, 7 * SEGMENTS, 2 * 7 * SEGMENTS + 16);
    rig_free(&rig);
}

static void nor_does_a_compressed_one_whose_frames_lie_across_shards(void **state)
{
    for (int encrypts = 0; encrypts < 2; encrypts++) {
        struct rig rig = large_draft();
        if (encrypts)
            rig_encrypt(&rig);
        rig_format(&rig);
        rig_open(&rig);
        rig_set_compression(&rig, 1, false);
        rig_write(&rig, "file", LARGE, COMPRESSIBLE);
        rig_seal(&rig);
        assert_true(rig_holds(&rig, "file", LARGE, COMPRESSIBLE));
        assert_in_range(total(&rig).seeks, 7 * SEGMENTS, 2 * 7 * SEGMENTS + 16);
        rig_free(&rig);
    }
}

static void guesses_at_most_double_what_is_read_whatever_the_length_of_the_runs(void **state)
{
    struct rig rig = large_rig();

    rig_write(&rig, "file", LARGE, 1);
    rig_seal(&rig);
    uint64_t inode = rig_find(&rig, ROOT_INODE, "file"), asked = 0;
    for (unsigned i = 0; i < 16; i++)
        read_range(&rig, inode, (uint64_t)i * 7 * MIB, 3 * MIB);
    uint64_t before = total(&rig).read_bytes;
    assert_in_range(before, 48 * MIB, 49 * MIB);
    for (size_t run = 5 * MIB; run < 24 * MIB; run += 6 * MIB)
        for (uint64_t at = 0; at < 64 * MIB; at += 8 * MIB) {
            read_range(&rig, inode, at, run);
            asked += run;
            assert_in_range(total(&rig).read_bytes - before, asked, 2 * asked + READAHEAD_DEPTH);
        }
    rig_free(&rig);
}

static void small_files_that_lie_side_by_side_are_fetched_together(void **state)
{
    const size_t files = 1000, size = 12 * KIB;
    struct rig rig = large_rig();
    char name[16];

    for (size_t i = 0; i < files; i++) {
        snprintf(name, sizeof(name), "%zu", i);
        rig_write(&rig, name, size, i);
    }
    rig_seal(&rig);
    for (size_t i = 0; i < files; i += 50) {
        snprintf(name, sizeof(name), "%zu", i);
        assert_true(rig_holds(&rig, name, size, i));
    }
    struct sim_counts picked = total(&rig);
    assert_in_range(picked.read_bytes, files / 50 * size, files / 50 * (size + KIB));
    for (size_t i = 0; i < files; i++) {
        snprintf(name, sizeof(name), "%zu", i);
        assert_true(rig_holds(&rig, name, size, i));
    }
    assert_in_range(total(&rig).reads - picked.reads, 2, 60);
    assert_in_range(total(&rig).read_bytes - picked.read_bytes, files * size, files * size * 1.02);
    rig_free(&rig);
}

static void a_random_reader_on_slow_disks_has_each_table_of_checksums_fetched_once(void **state)
{
    struct rig rig = large_rig();
    struct fs_reader reader = {0};
    uint8_t out[CHECKED_BLOCK];

    rig_write(&rig, "file", 40 * MIB, 1);
    rig_seal(&rig);
    rig_set_faults(&rig, FIRST_SHARDS(7), (struct sim_faults){.delay = 4 * MILLISECOND});
    uint64_t inode = rig_find(&rig, ROOT_INODE, "file");
    for (uint64_t i = 1; i <= 12; i++) {
        assert_int_equal(fs_read(rig.fs, inode, &reader, i * 256 * KIB, sizeof(out), out),
                         sizeof(out));
        total(&rig);
    }
    /* All those reads were of the first disk. */
    for (unsigned device = 1; device < 7; device++)
        assert_int_equal(sim_counts(rig.sim, device).reads, 1);
    fs_release(rig.fs, inode, &reader);
    rig_free(&rig);
}

static struct job *store_file(struct rig *rig, unsigned number)
{
    char path[32];

    snprintf(path, sizeof(path), "shards/00/%u", number);
    return request_write(
        LOCKED(rig, member_target(rig->pool->meta->roster.members.items[0])),
        &(struct write_order){
            .path = path, .create = true, .parts = {span_of_text("bytes")}, .priority = JOB_STORE});
}

static void shards_that_wait_for_one_disk_share_its_syncs_and_are_all_durable(void **state)
{
    struct rig rig = large_rig();
    struct job *jobs[6];

    assert_ok(job_finish(store_file(&rig, 100)));
    uint64_t syncs = sim_counts(rig.sim, 0).name_syncs;
    sim_set_faults(rig.sim, 0, (struct sim_faults){.hung = true, .only_paths_with = "/shards/"});
    for (unsigned i = 0; i < COUNT_OF(jobs); i++)
        jobs[i] = store_file(&rig, i);
    /* One of them fails, and takes no other with it. */
    sim_set_faults(rig.sim, 0, (struct sim_faults){.sync_error = EIO, .only_paths_with = "/00/3"});
    for (unsigned i = 0; i < COUNT_OF(jobs); i++)
        assert_int_equal(job_finish(jobs[i]), i == 3 ? -EIO : 0);
    assert_int_equal(sim_counts(rig.sim, 0).name_syncs - syncs, 2);
    rig_cut_power(&rig, NULL);
    assert_int_equal(sim_count_files(rig.sim, 0, "/shards/00/"), COUNT_OF(jobs));
    rig_free(&rig);
}

static void a_write_lets_go_of_its_buffers_before_its_waiter_wakes(void **state)
{
    const struct write_order orders[] = {{.path = "shards/00/1", .priority = JOB_STORE},
                                         {.path = "shards/00/2", .priority = JOB_URGENT}};
    struct rig rig = large_rig();
    struct target target = LOCKED(&rig, member_target(rig.pool->meta->roster.members.items[0]));
    struct blob *bytes = blob_copy(span_of_text("bytes"));

    for (size_t i = 0; i < COUNT_OF(orders); i++) {
        struct write_order order = orders[i];
        order.create = true;
        order.parts[0] = blob_span(bytes);
        order.owners[0] = bytes;
        struct job *job = request_write(target, &order);
        assert_ok(job_wait(job));
        assert_int_equal(bytes->references, 1);
        job_drop(job);
    }
    blob_drop(bytes);
    rig_free(&rig);
}

static int run_count(struct job *job)
{
    static atomic_int turn;

    return ++turn;
}

static void readers_overtake_upkeep_but_not_for_ever(void **state)
{
    struct rig rig = large_rig();
    struct target target = LOCKED(&rig, member_target(rig.pool->meta->roster.members.items[0]));
    struct job *jobs[10];

    sim_set_faults(rig.sim, 0, (struct sim_faults){.hung = true, .only_paths_with = "/shards/"});
    struct job *blocker = request_write(
        target,
        &(struct write_order){.path = "shards/file", .create = true, .priority = JOB_SWEEP});
    job_hurry(blocker);
    for (size_t i = 0; i < COUNT_OF(jobs); i++) {
        jobs[i] = job_new(sizeof(struct job), run_count, NULL);
        job_submit(jobs[i], target, JOB_SWEEP);
        if (i)
            job_hurry(jobs[i]);
    }
    sim_set_faults(rig.sim, 0, (struct sim_faults){0});
    assert_ok(job_finish(blocker));
    assert_in_range(job_wait(jobs[0]), 2, 6);
    for (size_t i = 0; i < COUNT_OF(jobs); i++)
        job_finish(jobs[i]);
    rig_free(&rig);
}

static void shards_that_wait_behind_a_hung_one_are_given_up_with_it(void **state)
{
    struct rig rig = rig_draft("galloper:4,2,1", 7, 64 * MIB);
    struct job *jobs[3];

    rig.options.tick = 3600 * SECOND;
    rig.settings.io_timeout = rig.settings.wake_timeout = 2 * SECOND;
    rig_format(&rig);
    rig_open(&rig);
    assert_ok(job_finish(store_file(&rig, 100)));
    sim_set_faults(rig.sim, 0, (struct sim_faults){.hung = true, .only_paths_with = "/shards/"});
    for (unsigned i = 0; i < COUNT_OF(jobs); i++)
        jobs[i] = store_file(&rig, i);
    sim_set_faults(rig.sim, 0, (struct sim_faults){.hung = true, .only_paths_with = "/00/2"});
    for (unsigned i = 0; i < COUNT_OF(jobs); i++)
        assert_fails(job_finish(jobs[i]), ETIMEDOUT);
    sim_set_faults(rig.sim, 0, (struct sim_faults){0});
    rig_free(&rig);
}

static void an_fsync_of_a_middling_append_seals_nothing(void **state)
{
    struct rig rig = large_rig();

    rig_write(&rig, "log", 256 * KIB, 1);
    rig_sync(&rig);
    assert_int_equal(total(&rig).written_bytes, 0);
    rig_cut_power(&rig, NULL);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "log", 256 * KIB, 1));
    rig_free(&rig);
}

static struct timespec atime_of(struct rig *rig, const char *name)
{
    struct stat attributes;

    assert_ok(fs_getattr(rig->fs, rig_find(rig, ROOT_INODE, name), &attributes));
    return attributes.st_atim;
}

#define assert_same_time(a, b) assert_true((a).tv_sec == (b).tv_sec && (a).tv_nsec == (b).tv_nsec)

static void access_times_wait_for_a_commit_that_is_needed_anyway(void **state)
{
    struct rig rig = rig_standard();

    rig_write(&rig, "file", 100, 1);
    rig_reopen(&rig);
    rig.fs->atime_rule = ATIME_STRICT;
    struct timespec made = atime_of(&rig, "file");
    uint64_t changes = total(&rig).changes;
    assert_true(rig_holds(&rig, "file", 100, 1));
    clock_sleep(10 * rig.options.tick);
    assert_int_equal(total(&rig).changes, changes);
    struct timespec seen = atime_of(&rig, "file");
    assert_true(seen.tv_sec != made.tv_sec || seen.tv_nsec != made.tv_nsec);

    rig_write(&rig, "other", 100, 2);
    rig_sync(&rig);
    rig_cut_power(&rig, NULL);
    rig_open(&rig);
    assert_same_time(atime_of(&rig, "file"), seen);

    assert_true(rig_holds(&rig, "other", 100, 2));
    seen = atime_of(&rig, "other");
    rig_reopen(&rig);
    assert_same_time(atime_of(&rig, "other"), seen);
    rig_free(&rig);
}

static void a_saved_index_has_no_access_time_that_the_journal_lacks(void **state)
{
    struct rig rig = large_rig();

    rig_write(&rig, "file", 100, 1);
    rig_seal(&rig);
    assert_true(rig_holds(&rig, "file", 100, 1));
    assert_true(LOCKED(&rig, cache_save(rig.pool)));
    rig_kill(&rig);
    rig_open(&rig);
    mutex_lock(&rig.pool->meta->lock);
    cross_check_index(rig.pool);
    mutex_unlock(&rig.pool->meta->lock);
    assert_int_equal(rig_index_faults(&rig), 0);
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_long_read_takes_two_seeks_for_a_shard_and_a_scrub_one),
        cmocka_unit_test(an_encrypted_one_takes_no_more),
        cmocka_unit_test(nor_does_a_compressed_one_whose_frames_lie_across_shards),
        cmocka_unit_test(guesses_at_most_double_what_is_read_whatever_the_length_of_the_runs),
        cmocka_unit_test(small_files_that_lie_side_by_side_are_fetched_together),
        cmocka_unit_test(a_random_reader_on_slow_disks_has_each_table_of_checksums_fetched_once),
        cmocka_unit_test(shards_that_wait_for_one_disk_share_its_syncs_and_are_all_durable),
        cmocka_unit_test(a_write_lets_go_of_its_buffers_before_its_waiter_wakes),
        cmocka_unit_test(readers_overtake_upkeep_but_not_for_ever),
        cmocka_unit_test(shards_that_wait_behind_a_hung_one_are_given_up_with_it),
        cmocka_unit_test(an_fsync_of_a_middling_append_seals_nothing),
        cmocka_unit_test(access_times_wait_for_a_commit_that_is_needed_anyway),
        cmocka_unit_test(a_saved_index_has_no_access_time_that_the_journal_lacks),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
