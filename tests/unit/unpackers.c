/* Decrypting and decompressing ahead of a sequential reader. */
#include "store/read.h"
#include "store/records/segment_table.h"
#include "store/space.h"
#include "support/stories.h"

#define SIZE (40 * MIB)
#define STEP (256 * KIB)
#define TEXT (COMPRESSIBLE | 1)
#define DEVICES FIRST_SHARDS(3)

static struct rig packed_file(unsigned compression, bool encrypted)
{
    struct rig rig = rig_draft("rs:2,1", 0, 256 * MIB);

    rig.settings.compression = compression;
    if (encrypted)
        rig_encrypt(&rig);
    rig_format(&rig);
    rig_open(&rig);
    rig_write(&rig, "file", SIZE, TEXT);
    rig_seal(&rig);
    rig_reopen(&rig);
    return rig;
}

/* Returns how much it took. */
static uint32_t ask_and_take(struct rig *rig, uint32_t offset, uint32_t length, uint8_t *out)
{
    struct store *store = rig->pool->store;
    struct segment segment;

    mutex_lock(&store->meta->lock);
    assert_true(segment_next(store, 0, &segment));
    struct hold *hold = hold_take(store, segment.id, HOLD_TO_READ);
    unpackers_ask(store, segment.id, 0, UNPACK_PORTION);
    struct loan loan = unpackers_take(hold, offset, length);
    assert_non_null(loan.owner);
    memcpy(out, loan.bytes.data, loan.bytes.size);
    blob_drop(loan.owner);
    hold_release(hold);
    mutex_unlock(&store->meta->lock);
    return (uint32_t)loan.bytes.size;
}

static void a_reader_gets_what_was_asked_for_and_no_more(void **state)
{
    struct rig rig = packed_file(1, true);
    uint8_t *expected = seeded_bytes(TEXT, SIZE), *found = xcalloc(UNPACK_PORTION, 1);

    assert_int_equal(ask_and_take(&rig, 1000, UNPACK_PORTION, found), UNPACK_PORTION - 1000);
    assert_memory_equal(found, expected + 1000, UNPACK_PORTION - 1000);
    /* As at a remount, read-only. */
    mutex_lock(&rig.pool->meta->lock);
    unpackers_stop(rig.pool->store);
    unpackers_clear(rig.pool->store->unpackers);
    mutex_unlock(&rig.pool->meta->lock);
    assert_int_equal(ask_and_take(&rig, 0, STEP, found), STEP);
    free(expected);
    free(found);
    rig_free(&rig);
}

static void a_stream_reads_the_disks_about_once(void **state)
{
    for (unsigned kind = 1; kind <= 3; kind++) {
        struct rig rig = packed_file(kind & 1, kind & 2);
        uint64_t stored = LOCKED(&rig, space_used(rig.pool->store));
        uint64_t before = story_bytes_read(&rig, DEVICES);

        assert_true(rig_holds(&rig, "file", SIZE, TEXT));
        assert_in_range(story_bytes_read(&rig, DEVICES) - before, stored * 9 / 10,
                        stored * 11 / 10);
        rig_free(&rig);
    }
}

static size_t borrowed;

/* As the mount reads. */
static ssize_t borrow(struct rig *rig, uint64_t file, struct fs_reader *reader, size_t at,
                      size_t size, uint8_t *out)
{
    struct fs_loans loans;
    ssize_t got = fs_borrow(rig->fs, file, reader, at, size, out, &loans);

    assert_true(got >= 0 || !loans.count);
    for (size_t i = 0; i < loans.count; i++)
        out = mempcpy(out, loans.parts[i].bytes.data, loans.parts[i].bytes.size);
    borrowed += loans.size;
    fs_return_loans(&loans);
    return got;
}

static void reads_of_any_size_are_lent_what_was_unpacked(void **state)
{
    struct rig rig = packed_file(1, true);
    struct random random = {test_seed()};
    struct fs_reader reader = {0};
    uint64_t file = rig_find(&rig, ROOT_INODE, "file");
    uint8_t *expected = seeded_bytes(TEXT, SIZE), *found = xcalloc(3 * MIB, 1);

    borrowed = 0;
    for (size_t at = 0, size; at < SIZE; at += size) {
        size_t wanted = 1 + random_below(&random, random_below(&random, 4) ? STEP : 3 * MIB);
        size = MIN(wanted, SIZE - at);
        assert_int_equal(borrow(&rig, file, &reader, at, wanted, found), size);
        assert_memory_equal(found, expected + at, size);
    }
    assert_true(borrowed > SIZE / 8);
    free(expected);
    free(found);
    rig_free(&rig);
}

static void a_stream_sees_what_changes_just_ahead_of_it(void **state)
{
    struct rig rig = packed_file(1, true);
    struct random random = {test_seed()};
    struct fs_reader reader = {0};
    uint64_t file = rig_find(&rig, ROOT_INODE, "file");
    uint8_t *mirror = seeded_bytes(TEXT, SIZE), *found = xcalloc(STEP, 1);

    for (size_t at = 0; at < SIZE - 2 * MIB; at += STEP) {
        size_t offset = at + random_below(&random, MIB), size = 1 + random_below(&random, STEP);
        if (random_below(&random, 6) == 0) {
            memset(mirror + offset, (int)(at / STEP), size);
            assert_int_equal(fs_write(rig.fs, file, offset, span_of(mirror + offset, size)), size);
        }
        if (at == 8 * MIB || at == 16 * MIB)
            rig_set_compression(&rig, !rig.settings.compression, true);
        if (at == 12 * MIB || at == 20 * MIB)
            rig_compact(&rig);
        if (at == 24 * MIB)
            sim_set_faults(rig.sim, 0, (struct sim_faults){.read_error = EIO});
        assert_int_equal(borrow(&rig, file, &reader, at, STEP, found), STEP);
        assert_memory_equal(found, mirror + at, STEP);
    }
    assert_true(reader.unpacked_until > 24 * MIB);
    free(mirror);
    free(found);
    rig_free(&rig); /* With the stream still open, and the threads at work. */
}

static void what_cannot_be_unpacked_is_an_error_for_the_read_that_meets_it(void **state)
{
    struct rig rig = packed_file(0, true);
    struct fs_reader reader = {0};
    uint64_t file = rig_find(&rig, ROOT_INODE, "file");
    uint8_t *expected = seeded_bytes(TEXT, SIZE), *found = xcalloc(STEP, 1);
    size_t failures = 0, segments = 0;

    FOR_EACH_SHARD(device, DEVICES) {
        disk_listing shards = sim_find(rig.sim, device, "/shards/");
        FOR_EACH_ITEM(shard, shards)
            sim_flip(rig.sim, shard->name, 100 * KIB);
        segments = shards.count;
        disk_listing_free(&shards);
    }
    for (size_t at = 0; at < SIZE; at += STEP) {
        ssize_t got = borrow(&rig, file, &reader, at, STEP, found);
        failures += got == -EIO;
        if (got != -EIO)
            assert_memory_equal(found, expected + at, STEP);
    }
    /* In each of a segment's two plain shards, a block that may span two reads. */
    assert_in_range(failures, 2 * segments, 4 * segments);
    free(expected);
    free(found);
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_reader_gets_what_was_asked_for_and_no_more),
        cmocka_unit_test(a_stream_reads_the_disks_about_once),
        cmocka_unit_test(reads_of_any_size_are_lent_what_was_unpacked),
        cmocka_unit_test(a_stream_sees_what_changes_just_ahead_of_it),
        cmocka_unit_test(what_cannot_be_unpacked_is_an_error_for_the_read_that_meets_it),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
