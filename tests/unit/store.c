/* Data on its way to the disks and back: shares, degraded reads, rot, and repair. */
#include "check/losses.h"
#include "code/tolerance.h"
#include "meta/mirror.h"
#include "pool/membership.h"
#include "store/space/outlook.h"
#include "support/rig.h"
#include "upkeep/scrub.h"
#include "upkeep/workers.h"

#define SIZE (6 * MIB + 12345)

static uint64_t total_read(struct rig *rig, shard_set devices)
{
    uint64_t bytes = 0;

    FOR_EACH_SHARD(device, devices)
        bytes += sim_counts(rig->sim, device).read_bytes;
    return bytes;
}

/* One segment, on a closed pool. */
static struct rig rig_with_file(void)
{
    struct rig rig = rig_standard();

    rig_write(&rig, "file", SIZE, 1);
    rig_close(&rig);
    assert_int_equal(sim_count_files(rig.sim, 0, "/shards/"), 1);
    return rig;
}

static void flip_in_shard(struct rig *rig, unsigned device, uint64_t offset)
{
    disk_listing shards = sim_find(rig->sim, device, "/shards/");

    sim_flip(rig->sim, shards.items[0].name, offset);
    disk_listing_free(&shards);
}

static uint64_t checksum_errors(struct rig *rig, unsigned device)
{
    return LOCKED(rig, rig->pool->meta->roster.members.items[device]->checksum_errors);
}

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
        assert_in_range(total_read(&rig, SHARD(i)), 1.98 * MIB * weights[i],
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
    assert_in_range(total_read(&rig, FIRST_SHARDS(7)), 80 * MIB, 84 * MIB);
    rig_free(&rig);
}

static void backends_that_vanish_under_a_reader_go_unnoticed(void **state)
{
    struct rig rig = rig_with_file();

    rig_open(&rig);
    sim_wipe(rig.sim, 0);
    sim_set_faults(rig.sim, 4, (struct sim_faults){.read_error = EIO});
    assert_true(rig_holds(&rig, "file", SIZE, 1));
    assert_int_equal(checksum_errors(&rig, 4), 0);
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

static void a_bad_checksum_is_read_around_counted_and_healed(void **state)
{
    struct rig rig = rig_with_file();

    flip_in_shard(&rig, 2, 5000);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "file", SIZE, 1));
    assert_int_equal(checksum_errors(&rig, 2), 1);
    assert_int_equal(checksum_errors(&rig, 1), 0);
    workers_start(rig.pool);
    rig_await_state(&rig, POOL_HEALTHY);
    rig_reopen(&rig);
    assert_int_equal(checksum_errors(&rig, 2), 1);
    rig_close(&rig);
    rig_require_clean(&rig);
    rig_free(&rig);
}

static void a_shard_in_the_wrong_place_fails_its_checksums(void **state)
{
    struct rig rig = rig_with_file();
    disk_listing first = sim_find(rig.sim, 0, "/shards/");
    struct disk *disk = sim_disk(rig.sim);

    rig_open(&rig);
    rig_write(&rig, "other", SIZE, 2);
    rig_close(&rig);
    disk_listing both = sim_find(rig.sim, 0, "/shards/");
    assert_ok(disk->rename(disk, both.items[1].name, first.items[0].name));
    rig_open(&rig);
    assert_true(rig_holds(&rig, "file", SIZE, 1));
    assert_true(checksum_errors(&rig, 0) > 100);
    disk_listing_free(&first);
    disk_listing_free(&both);
    rig_free(&rig);
}

static void rot_in_every_shard_is_recovered_where_it_does_not_line_up(void **state)
{
    struct rig rig = rig_with_file();
    struct report report = {0};
    disk_listing last = sim_find(rig.sim, 6, "/shards/");
    uint64_t cell = sim_file_size(rig.sim, last.items[0].name) / 7 / 4096 * 4096;

    /* In every cell of every shard, with two shards bad at each offset. */
    for (unsigned device = 0; device < 7; device++)
        for (unsigned i = 0; i < 7; i++)
            flip_in_shard(&rig, device, i * cell + (device / 2) * 8192ULL + 17);
    sim_make_unreadable(rig.sim, last.items[0].name, 100000);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "file", SIZE, 1));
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

    flip_in_shard(rig, 0, 0);
    flip_in_shard(rig, 1, 3 * cell);
    flip_in_shard(rig, 2, 6 * cell);
    disk_listing_free(&shards);
}

static void
past_the_tolerance_only_those_bytes_are_lost_and_the_rest_is_protected_again(void **state)
{
    struct rig rig = rig_with_file();
    uint8_t *expected = seeded_bytes(1, SIZE), *found = xcalloc(SIZE, 1);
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
    for (size_t at = 0; at < SIZE; at += 4096) {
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

static void rebuilding_one_backend_reads_only_its_group(void **state)
{
    for (unsigned wiped = 0; wiped < 7; wiped++) {
        struct rig rig = rig_with_file();
        shard_set group = wiped < 3 ? 0x07 : wiped < 6 ? 0x38 : 0x7f;
        sim_wipe(rig.sim, wiped);
        rig_open(&rig);
        rig_repair(&rig);
        struct traffic traffic = rig.pool->repair.traffic;
        assert_int_equal(total_read(&rig, FIRST_SHARDS(7) & ~group), 0);
        assert_int_equal(total_read(&rig, group), traffic.read_bytes);
        assert_in_range(100 * traffic.read_bytes / traffic.rebuilt_bytes, wiped < 6 ? 199 : 399,
                        wiped < 6 ? 201 : 401);
        rig_close(&rig);
        rig_require_clean(&rig);
        rig_free(&rig);
    }
}

static void a_backend_that_returns_gets_only_what_it_missed_and_loses_what_died(void **state)
{
    struct rig rig = rig_with_file();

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
    rig_write(&rig, "file", SIZE, 1);
    rig_seal(&rig);
    assert_int_equal(sim_count_files(rig.sim, 7, "/shards/"), 0);
    rig_set_absent(&rig, SHARD(2));
    while (!sim_count_files(rig.sim, 7, "/shards/"))
        clock_sleep(10 * MILLISECOND);
    rig_await_state(&rig, POOL_HEALTHY);
    rig_set_absent(&rig, SHARD(0) | SHARD(1) | SHARD(2));
    assert_true(rig_holds(&rig, "file", SIZE, 1));
    rig_free(&rig);
}

static void a_hung_backend_costs_one_timeout_and_is_taken_back(void **state)
{
    struct rig rig = rig_with_file();

    rig.settings.io_timeout = SECOND;
    rig_open(&rig);
    workers_start(rig.pool);
    sim_set_faults(rig.sim, 3, (struct sim_faults){.hung = true});
    assert_true(rig_holds(&rig, "file", SIZE, 1));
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
    struct rig rig = rig_with_file();

    rig.settings.io_timeout = 40 * SECOND;
    rig_open(&rig);
    sim_set_faults(rig.sim, 3, (struct sim_faults){.hung = true, .only_paths_with = "/shards/"});
    assert_true(rig_holds(&rig, "file", SIZE, 1));
    assert_int_equal(LOCKED(&rig, rig.pool->meta->roster.members.items[3]->io_errors), 0);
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
    struct rig rig = rig_with_file();
    struct member *newcomer;

    rig_add_backend(&rig, 7);
    rig.options.tick = 3600 * SECOND;
    rig_open(&rig);
    struct meta *meta = rig.pool->meta;
    assert_ok(
        LOCKED(&rig, membership_prepare(rig.pool, meta->roster.sites.items[7], "d7", &newcomer)));
    mutex_lock(&meta->lock);
    assert_ok(mirror_catch_up(meta, newcomer));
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
    struct rig rig = rig_with_file();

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
    rig_write(&rig, "file", SIZE, 1);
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
    assert_true(rig_holds(&rig, "file", SIZE, 1));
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
        cmocka_unit_test(a_healthy_read_takes_only_plain_bytes_in_proportion_to_weight),
        cmocka_unit_test(files_of_every_size_read_with_any_two_backends_gone),
        cmocka_unit_test(a_degraded_sequential_read_takes_no_more_than_the_file),
        cmocka_unit_test(backends_that_vanish_under_a_reader_go_unnoticed),
        cmocka_unit_test(short_reads_and_writes_are_completed),
        cmocka_unit_test(a_bad_checksum_is_read_around_counted_and_healed),
        cmocka_unit_test(a_shard_in_the_wrong_place_fails_its_checksums),
        cmocka_unit_test(rot_in_every_shard_is_recovered_where_it_does_not_line_up),
        cmocka_unit_test(
            past_the_tolerance_only_those_bytes_are_lost_and_the_rest_is_protected_again),
        cmocka_unit_test(rebuilding_one_backend_reads_only_its_group),
        cmocka_unit_test(a_backend_that_returns_gets_only_what_it_missed_and_loses_what_died),
        cmocka_unit_test(the_least_protected_segment_is_rebuilt_first),
        cmocka_unit_test(a_spare_takes_over_after_rebuild_after),
        cmocka_unit_test(a_hung_backend_costs_one_timeout_and_is_taken_back),
        cmocka_unit_test(a_slow_backend_is_read_around_without_being_faulted),
        cmocka_unit_test(a_shard_that_was_never_synced_is_written_again_although_it_reads_well),
        cmocka_unit_test(a_replacement_joins_while_data_is_waiting_to_be_sealed),
        cmocka_unit_test(a_repair_takes_in_a_seal_that_began_while_a_backend_was_away),
        cmocka_unit_test(the_root_has_generation_0_as_the_kernel_demands),
        cmocka_unit_test(an_idle_pool_writes_nothing),
        cmocka_unit_test(a_scrub_resumes_where_it_was_cut_short),
        cmocka_unit_test(a_scrub_command_also_finds_rot_behind_one_that_was_cut_short),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
