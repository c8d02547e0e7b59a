/* Segments that are compressed. */
#include "fs/locate.h"

#include "store/read.h"
#include "store/space.h"
#include "store/write.h"
#include "support/rig.h"
#include <linux/falloc.h>

#define SIZE (3 * MIB + 777)
#define TEXT (COMPRESSIBLE | 1)

static struct rig compressing(uint64_t device_size)
{
    struct rig rig = rig_draft("rs:2,1", 0, device_size);

    rig.settings.compression = 1;
    rig_format(&rig);
    rig_open(&rig);
    return rig;
}

static void finish(struct rig *rig)
{
    rig_close(rig);
    rig_require_clean(rig);
    rig_free(rig);
}

static uint64_t used(struct rig *rig)
{
    rig_seal(rig);
    assert_ok(LOCKED(rig, reclaim_now(rig->pool->store)));
    return LOCKED(rig, space_used(rig->pool->store));
}

static void put(struct rig *rig, uint64_t file, uint8_t *mirror, size_t offset, size_t size,
                uint64_t seed)
{
    uint8_t *bytes = seeded_bytes(seed, size);

    assert_int_equal(fs_write(rig->fs, file, offset, span_of(bytes, size)), size);
    memcpy(mirror + offset, bytes, size);
    free(bytes);
}

static void any_range_reads_back_and_what_does_not_shrink_stays_plain(void **state)
{
    struct rig rig = compressing(64 * MIB);
    struct random random = {test_seed()};
    uint64_t file = rig_make(&rig, ROOT_INODE, "file", S_IFREG), plain = 0;
    uint8_t *mirror = xcalloc(SIZE, 1), *found = xcalloc(SIZE, 1);

    put(&rig, file, mirror, 0, MIB, TEXT);
    put(&rig, file, mirror, MIB, MIB, 2);
    put(&rig, file, mirror, 2 * MIB, SIZE - 2 * MIB, TEXT);
    assert_in_range(used(&rig), MIB, 2 * MIB);
    for (struct location location = {0}; location.offset < SIZE;
         location.offset += location.length) {
        assert_ok(fs_locate(rig.fs, file, &location));
        if (location.kind != LOCATION_PLAIN)
            continue;
        struct backend *backend = backend_open(sim_disk(rig.sim), location.path, 60 * SECOND);
        assert_ok(pieces_read((struct target){backend, location.member}, &location.shard,
                              location.shard_offset, (uint32_t)location.length, found,
                              &(uint64_t){0}));
        assert_memory_equal(found, mirror + location.offset, location.length);
        backend_close(backend);
        plain += location.length;
    }
    assert_int_equal(plain, MIB);
    for (int i = 0; i < 400; i++) {
        size_t length = 1 + random_below(&random, 200 * KIB),
               offset = random_below(&random, SIZE - length);
        rig_set_absent(&rig, i < 200 ? 0 : SHARD(0));
        assert_int_equal(fs_read(rig.fs, file, NULL, offset, length, found), length);
        assert_memory_equal(found, mirror + offset, length);
    }
    free(mirror);
    free(found);
    rig_free(&rig);
}

static void the_compactor_goes_by_stored_bytes_and_expands_nothing(void **state)
{
    for (int kills_noise = 0; kills_noise < 2; kills_noise++) {
        struct rig rig = compressing(64 * MIB);
        /* A commit between the two writes would give each a segment of its own. */
        int64_t usual_tick = rig.options.tick;
        rig.options.tick = 3600 * SECOND;
        rig_reopen(&rig);
        uint64_t file = rig_make(&rig, ROOT_INODE, "file", S_IFREG);
        uint8_t *zeros = xcalloc(2 * MIB, 1), *noise = seeded_bytes(1, 256 * KIB);
        assert_int_equal(fs_write(rig.fs, file, 0, span_of(zeros, 2 * MIB)), 2 * MIB);
        assert_int_equal(fs_write(rig.fs, file, 2 * MIB, span_of(noise, 256 * KIB)), 256 * KIB);
        rig_seal(&rig);
        rig.options.tick = usual_tick;
        rig.settings.compression = 0;
        rig_reopen(&rig);
        assert_ok(fs_fallocate(rig.fs, file, FALLOC_FL_ZERO_RANGE, kills_noise ? 2 * MIB : 0,
                               kills_noise ? MIB : 2 * MIB));
        rig_compact(&rig);
        assert_int_equal(rig.pool->compactions, kills_noise);
        assert_in_range(used(&rig), 1, kills_noise ? 16 * KIB : 256 * KIB);
        free(zeros);
        free(noise);
        finish(&rig);
    }
}

static void a_full_pool_refuses_the_write_and_holds_more_than_its_size(void **state)
{
    struct rig rig = compressing(8 * MIB);

    rig_write(&rig, "text", 20 * MIB, TEXT);
    assert_fails(rig_try_write(&rig, "noise", 20 * MIB, 2), ENOSPC);
    rig_sync(&rig);
    rig_reopen(&rig);
    assert_true(rig_holds(&rig, "text", 20 * MIB, TEXT));
    finish(&rig);
}

static void cut_power_and_look(struct sim *sim, const char *path, void *context)
{
    struct rig rig =
        rig_on(context, sim_after_power_cut(sim, &(struct random){sim_counts(sim, 0).changes}));

    REQUIRE(!rig_try_open(&rig, POOL_READ), "%s", rig.why.text);
    REQUIRE(rig.pool->meta->recorded_compression || !rig.pool->store->saved_by_compression,
            "an older program would take a segment for damaged");
    rig_free(&rig);
}

static void the_feature_is_on_record_for_just_as_long_as_it_is_needed(void **state)
{
    struct rig rig = rig_draft("rs:2,1", 0, 64 * MIB);

    rig_format(&rig);
    rig_open(&rig);
    rig_write(&rig, "old", SIZE, TEXT);
    assert_int_equal(used(&rig), SIZE);
    sim_before_each_change(rig.sim, cut_power_and_look, &rig);
    rig_set_compression(&rig, 1, false);
    rig_write(&rig, "new", SIZE, TEXT);
    assert_in_range(used(&rig), SIZE, SIZE * 3 / 2);
    rig_set_compression(&rig, 3, true);
    assert_in_range(used(&rig), 1, SIZE);
    rig_set_compression(&rig, 0, false);
    rig_reopen(&rig);
    assert_true(rig.pool->meta->recorded_compression);
    rig_set_compression(&rig, 0, true);
    assert_int_equal(used(&rig), 2 * SIZE);
    rig_reopen(&rig);
    sim_before_each_change(rig.sim, NULL, NULL);
    assert_false(rig.pool->meta->recorded_compression);
    assert_true(rig_holds(&rig, "old", SIZE, TEXT) && rig_holds(&rig, "new", SIZE, TEXT));
    finish(&rig);
}

static void a_frame_that_is_longer_than_stated_is_an_error(void **state)
{
    struct rig rig = compressing(64 * MIB);
    struct segment segment;
    uint8_t *found = xcalloc(FRAME_SIZE / 2, 1);

    rig_write(&rig, "file", FRAME_SIZE, TEXT);
    rig_seal(&rig);
    mutex_lock(&rig.pool->meta->lock);
    assert_true(segment_next(rig.pool->store, 0, &segment));
    segment.length = FRAME_SIZE / 2;
    segment_save(rig.pool->store, &segment, false);
    mutex_unlock(&rig.pool->meta->lock);
    assert_fails(
        fs_read(rig.fs, rig_find(&rig, ROOT_INODE, "file"), NULL, 0, FRAME_SIZE / 2, found), EIO);
    free(found);
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_range_reads_back_and_what_does_not_shrink_stays_plain),
        cmocka_unit_test(the_compactor_goes_by_stored_bytes_and_expands_nothing),
        cmocka_unit_test(a_full_pool_refuses_the_write_and_holds_more_than_its_size),
        cmocka_unit_test(the_feature_is_on_record_for_just_as_long_as_it_is_needed),
        cmocka_unit_test(a_frame_that_is_longer_than_stated_is_an_error),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
