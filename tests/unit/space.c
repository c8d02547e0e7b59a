/* Space: what df promises, a full pool, compaction, and placement on disks of any size. */
#include "store/write/reclaim.h"
#include "store/write/unsealed.h"
#include "support/rig.h"
#include "upkeep/compact.h"

#define PIECE (256 * KIB)
#define MANY_FILES 20000

static struct rig rig_of_sizes(const char *code, const unsigned *mebibytes, unsigned count)
{
    struct rig rig = rig_draft(code, count, 0);

    for (unsigned i = 0; i < count; i++)
        sim_set_size(rig.sim, i, mebibytes[i] * MIB);
    return rig;
}

static struct rig small_pool(void)
{
    struct rig rig = rig_draft("galloper:4,2,1", 7, 16 * MIB);

    rig_format(&rig);
    rig_open(&rig);
    return rig;
}

static const char *name_of(unsigned number)
{
    static _Thread_local char name[16];

    snprintf(name, sizeof(name), "%u", number);
    return name;
}

/* Returns how many files of one piece each fitted. */
static unsigned fill(struct rig *rig)
{
    unsigned count = 0;
    int error;

    while (!(error = rig_try_write(rig, name_of(count), PIECE, count)))
        count++;
    assert_fails(error, ENOSPC);
    rig_sync(rig);
    return count;
}

static uint64_t available(struct rig *rig)
{
    struct statvfs space;

    fs_statfs(rig->fs, &space);
    return space.f_bavail * space.f_frsize;
}

static uint64_t shard_bytes(struct rig *rig)
{
    uint64_t bytes = 0;

    for (unsigned device = 0; device < rig->settings.backends.count; device++) {
        disk_listing shards = sim_find(rig->sim, device, "/shards/");
        FOR_EACH_ITEM(shard, shards)
            bytes += sim_file_size(rig->sim, shard->name);
        disk_listing_free(&shards);
    }
    return bytes;
}

static void df_predicts_what_fits_on_disks_of_any_size(void **state)
{
    static const struct {
        const char *code;
        unsigned count, sizes[10];
        double level; /* What the sizes allow each node of the code, as a fraction of their sum. */
    } cases[] = {
        {"galloper:4,2,1", 7, {24, 24, 24, 24, 24, 24, 24}, 1.0 / 7},
        {"galloper:4,2,1", 7, {24, 64, 48, 24, 30, 90, 24}, 24.0 / 304},
        {"rs:2,1", 6, {20, 30, 40, 50, 24, 16}, 1.0 / 3},
        {"galloper:2,0,2", 7, {200, 20, 20, 30, 30, 20, 30}, 50.0 / 350},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct rig rig = rig_of_sizes(cases[i].code, cases[i].sizes, cases[i].count);
        double total = 0, overhead = 0;
        rig_format(&rig);
        rig_open(&rig);
        for (unsigned device = 0; device < cases[i].count; device++) {
            total += cases[i].sizes[device] * (double)MIB;
            overhead = MAX(overhead, (double)sim_counts(rig.sim, device).used_bytes /
                                         (cases[i].sizes[device] * (double)MIB));
        }
        uint64_t promised = available(&rig), written = fill(&rig) * PIECE;
        assert_in_range(written, 0.95 * (double)promised, 1.05 * (double)promised);
        assert_true((double)written >= 0.95 * (1 - overhead) * total * cases[i].level *
                                           rig.settings.code.parameters[0]);
        assert_int_equal(rig_health(&rig).state, POOL_HEALTHY);
        rig_free(&rig);
    }
}

static void a_full_pool_mounts_deletes_and_gives_the_space_to_the_next_write(void **state)
{
    struct rig rig = small_pool();
    unsigned count = fill(&rig);

    rig_cut_power(&rig, NULL);
    rig_open(&rig);
    /* Every other one, so that only compaction can free anything. */
    for (unsigned i = 0; i < count; i += 2)
        assert_ok(fs_unlink(rig.fs, ROOT_INODE, name_of(i)));
    rig_write(&rig, "after", (count / 2 - 6) * PIECE, 999);
    rig_reopen(&rig);
    for (unsigned i = 1; i < count; i += 2)
        assert_true(rig_holds(&rig, name_of(i), PIECE, i));
    assert_int_equal(rig_health(&rig).state, POOL_HEALTHY);
    rig_free(&rig);
}

/* The reserves grow with the index, and the keeper takes its time to shrink them. */
static void a_write_gets_the_room_that_was_reserved_for_deleted_files(void **state)
{
    struct rig rig = small_pool();
    unsigned at_first = fill(&rig);

    rig_free(&rig);
    rig = small_pool();
    for (unsigned i = 0; i < MANY_FILES; i++)
        rig_make(&rig, ROOT_INODE, name_of(i), S_IFREG | 0644);
    rig_repair(&rig);
    for (unsigned i = 0; i < MANY_FILES; i++)
        assert_ok(fs_unlink(rig.fs, ROOT_INODE, name_of(i)));
    assert_in_range(fill(&rig), at_first - 4, at_first + 4);
    rig_free(&rig);
}

static void an_outside_file_that_fills_a_backend_faults_nothing_and_loses_nothing(void **state)
{
    struct rig rig = small_pool();

    rig_write(&rig, "sealed", 4 * MIB, 1);
    rig_seal(&rig);
    rig_write(&rig, "accepted", MIB, 2);
    sim_set_size(rig.sim, 3, sim_counts(rig.sim, 3).used_bytes);
    rig_sync(&rig);
    assert_fails(rig_try_write(&rig, "refused", MIB, 3), ENOSPC);
    assert_int_equal(rig_health(&rig).state, POOL_HEALTHY);
    rig_reopen(&rig);
    assert_true(rig_holds(&rig, "accepted", MIB, 2));
    assert_ok(fs_unlink(rig.fs, ROOT_INODE, "sealed"));
    rig_write(&rig, "fits now", MIB, 4);
    rig_sync(&rig);
    assert_int_equal(LOCKED(&rig, rig.pool->meta->roster.members.items[3]->io_errors), 0);
    rig_free(&rig);
}

static void fill_every_disk(struct rig *rig)
{
    for (unsigned device = 0; device < 7; device++)
        sim_set_size(rig->sim, device, sim_counts(rig->sim, device).used_bytes);
}

/* Three files at once, each shorter than a segment, and no commit meanwhile. */
static struct rig rig_with_unsealed_files(uint64_t device_size, size_t size)
{
    struct rig rig = rig_draft("galloper:4,2,1", 7, device_size);
    uint8_t *bytes = seeded_bytes(2, size);

    rig.options.tick = 3600 * SECOND;
    rig_format(&rig);
    rig_open(&rig);
    rig_write(&rig, "old", 4 * MIB, 1);
    rig_seal(&rig);
    uint64_t files[] = {rig_make(&rig, ROOT_INODE, "a", S_IFREG | 0644),
                        rig_make(&rig, ROOT_INODE, "b", S_IFREG | 0644),
                        rig_make(&rig, ROOT_INODE, "c", S_IFREG | 0644)};
    for (size_t at = 0; at < size; at += 128 * KIB)
        for (size_t i = 0; i < COUNT_OF(files); i++)
            assert_int_equal(fs_write(rig.fs, files[i], at, span_of(bytes + at, 128 * KIB)),
                             128 * KIB);
    free(bytes);
    return rig;
}

static bool has_closed_segment(const struct store *store)
{
    const struct unsealed *unsealed;

    TAILQ_FOREACH(unsealed, &store->unsealed, link)
        if (unsealed->state != UNSEALED_OPEN)
            return true;
    return false;
}

static void accepted_writes_are_stored_although_outside_files_fill_every_backend(void **state)
{
    struct rig rig = rig_with_unsealed_files(64 * MIB, 7 * MIB);

    while (LOCKED(&rig, has_closed_segment(rig.pool->store)))
        clock_sleep(MILLISECOND);
    fill_every_disk(&rig);
    rig_sync(&rig);
    rig_reopen(&rig);
    assert_true(rig_holds(&rig, "a", 7 * MIB, 2) && rig_holds(&rig, "b", 7 * MIB, 2) &&
                rig_holds(&rig, "c", 7 * MIB, 2));
    rig_free(&rig);
}

static void shards_that_do_not_fit_leave_enough_of_the_reserve_to_mount_and_delete(void **state)
{
    struct rig rig = rig_with_unsealed_files(4096 * MIB, 20 * MIB);

    fill_every_disk(&rig);
    assert_fails(fs_sync(rig.fs), ENOSPC);
    rig_kill(&rig);
    fill_every_disk(&rig);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "old", 4 * MIB, 1));
    assert_ok(fs_unlink(rig.fs, ROOT_INODE, "old"));
    rig_sync(&rig);
    rig_free(&rig);
}

static void after_random_overwrites_usage_settles_near_the_live_data(void **state)
{
    struct rig rig = rig_standard();
    struct random random = {test_seed()};
    uint8_t *bytes = seeded_bytes(1, 16 * MIB);

    rig_write(&rig, "image", 16 * MIB, 1);
    uint64_t inode = rig_find(&rig, ROOT_INODE, "image");
    for (unsigned i = 0; i < 12000; i++) {
        size_t at = random_below(&random, 4096) * 4096;
        assert_int_equal(fs_write(rig.fs, inode, at, span_of(bytes + at, 4096)), 4096);
    }
    struct stat before, after;
    assert_ok(fs_getattr(rig.fs, inode, &before));
    rig_compact(&rig);
    assert_ok(fs_getattr(rig.fs, inode, &after));
    assert_true(shard_bytes(&rig) < 1.15 * 1.75 * 16 * MIB);
    assert_memory_equal(&before, &after, sizeof(before));
    assert_true(rig_holds(&rig, "image", 16 * MIB, 1));
    free(bytes);
    rig_free(&rig);
}

static void copies_share_their_bytes_also_after_compaction(void **state)
{
    struct rig rig = rig_standard();

    rig_write(&rig, "original", 6 * MIB, 1);
    uint64_t original = rig_find(&rig, ROOT_INODE, "original");
    for (unsigned i = 0; i < 20; i++)
        assert_int_equal(fs_copy_range(rig.fs, original, 0,
                                       rig_make(&rig, ROOT_INODE, name_of(i), S_IFREG), 0,
                                       MIB + i * PIECE / 64),
                         MIB + i * PIECE / 64);
    assert_ok(fs_unlink(rig.fs, ROOT_INODE, "original"));
    rig_compact(&rig);
    assert_true(shard_bytes(&rig) < 2 * MIB);
    for (unsigned i = 0; i < 20; i++)
        assert_true(rig_holds(&rig, name_of(i), MIB + i * PIECE / 64, 1));
    rig_free(&rig);
}

static void compaction_comes_to_rest_around_bytes_that_cannot_be_read(void **state)
{
    struct rig rig = rig_draft("rs:2,1", 3, 256 * MIB);

    rig.options.tick = 3600 * SECOND; /* A commit between the writes would split the segment. */
    rig_format(&rig);
    rig_open(&rig);
    for (unsigned i = 0; i < 28; i++)
        rig_write(&rig, name_of(i), PIECE / 2, i);
    rig_seal(&rig);
    for (unsigned device = 0; device < 3; device++) {
        disk_listing found = sim_find(rig.sim, device, "/shards/");
        for (uint64_t at = 0; at < PIECE / 4; at += CHECKED_BLOCK)
            sim_flip(rig.sim, found.items[0].name, at);
        disk_listing_free(&found);
    }
    bool readable[28];
    for (unsigned i = 0; i < 28; i++)
        readable[i] = rig_holds(&rig, name_of(i), PIECE / 2, i);
    assert_true(!readable[0] && readable[1]);
    assert_ok(fs_unlink(rig.fs, ROOT_INODE, name_of(27)));
    rig_sync(&rig);
    assert_ok(LOCKED(&rig, reclaim_now(rig.pool->store)));

    unsigned rewrites = 0;
    while (LOCKED(&rig, compact_under_pressure(rig.pool, false)))
        assert_true(++rewrites < 10);
    assert_true(rewrites > 0);
    for (unsigned i = 0; i < 27; i++)
        assert_int_equal(rig_holds(&rig, name_of(i), PIECE / 2, i), readable[i]);
    rig_free(&rig);
}

static void tiny_segments_are_merged(void **state)
{
    struct rig rig = rig_standard();

    for (unsigned i = 0; i < 40; i++) {
        rig_write(&rig, name_of(i), 100, i);
        rig_seal(&rig);
    }
    rig_compact(&rig);
    assert_int_equal(sim_count_files(rig.sim, 0, "/shards/"), 1);
    for (unsigned i = 0; i < 40; i++)
        assert_true(rig_holds(&rig, name_of(i), 100, i));
    rig_free(&rig);
}

static void a_domain_can_fail_as_a_whole(void **state)
{
    struct rig rig = rig_of_sizes("rs:2,2", (unsigned[]){40, 40, 40, 40, 16, 16, 16, 16}, 8);

    for (unsigned i = 0; i < 8; i++)
        rig.settings.backends.items[i].domain = xstrdup(i < 4   ? "large"
                                                        : i < 6 ? "small"
                                                                : "other");
    rig_format(&rig);
    rig_open(&rig);
    unsigned count = fill(&rig);
    rig_close(&rig);
    rig_set_absent(&rig, 0x0f);
    assert_ok(rig_try_open(&rig, POOL_READ));
    for (unsigned i = 0; i < count; i++)
        assert_true(rig_holds(&rig, name_of(i), PIECE, i));
    rig_free(&rig);
}

static void backends_fill_evenly_and_a_lost_one_is_rebuilt_on_the_others(void **state)
{
    static const unsigned sizes[] = {32, 64, 32, 48, 32, 64};
    struct rig rig = rig_of_sizes("rs:2,1", sizes, 6);

    rig_format(&rig);
    rig_open(&rig);
    rig_write(&rig, "file", 80 * MIB, 1);
    rig_seal(&rig);
    for (unsigned i = 0; i < 6; i++)
        assert_in_range(100 * sim_counts(rig.sim, i).written_bytes / (sizes[i] * MIB), 38, 50);
    rig_set_absent(&rig, SHARD(1));
    rig_repair(&rig);
    assert_int_equal(rig_health(&rig).tolerance, 1);
    rig_set_absent(&rig, SHARD(1) | SHARD(5));
    assert_true(rig_holds(&rig, "file", 80 * MIB, 1));
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(df_predicts_what_fits_on_disks_of_any_size),
        cmocka_unit_test(a_full_pool_mounts_deletes_and_gives_the_space_to_the_next_write),
        cmocka_unit_test(a_write_gets_the_room_that_was_reserved_for_deleted_files),
        cmocka_unit_test(an_outside_file_that_fills_a_backend_faults_nothing_and_loses_nothing),
        cmocka_unit_test(accepted_writes_are_stored_although_outside_files_fill_every_backend),
        cmocka_unit_test(shards_that_do_not_fit_leave_enough_of_the_reserve_to_mount_and_delete),
        cmocka_unit_test(after_random_overwrites_usage_settles_near_the_live_data),
        cmocka_unit_test(copies_share_their_bytes_also_after_compaction),
        cmocka_unit_test(compaction_comes_to_rest_around_bytes_that_cannot_be_read),
        cmocka_unit_test(tiny_segments_are_merged),
        cmocka_unit_test(a_domain_can_fail_as_a_whole),
        cmocka_unit_test(backends_fill_evenly_and_a_lost_one_is_rebuilt_on_the_others),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
