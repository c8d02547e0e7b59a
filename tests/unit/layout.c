/* Files come to lie in order: when their segment is sealed, and later through the compactor. */
#include "fs/extent.h"
#include "fs/scatter.h"
#include "store/write.h"
#include "support/stories.h"
#include "upkeep/compact.h"
#include "upkeep/defragment.h"

#define PIECE (16 * KIB)
#define PIECES 256
#define SIZE ((size_t)PIECES * PIECE)

static struct rig rig_with(uint64_t device_size, int64_t tick)
{
    struct rig rig = rig_draft("galloper:4,2,1", 7, device_size);

    rig.options.tick = tick;
    rig_format(&rig);
    rig_open(&rig);
    return rig;
}

static struct rig roomy_rig(void)
{
    return rig_with(UINT64_C(4096) * MIB, 3600 * SECOND);
}

static uint64_t extents_of(struct rig *rig, const char *name)
{
    uint64_t inode = rig_find(rig, ROOT_INODE, name);

    return LOCKED(rig, extents_count(rig->fs, inode, 0, UINT64_MAX, UINT64_MAX));
}

/* In a shuffled order, with a seal after each `per_seal` pieces. */
static uint64_t write_scattered(struct rig *rig, const char *name, uint64_t seed, unsigned per_seal)
{
    uint64_t inode = rig_find(rig, ROOT_INODE, name);
    uint8_t *bytes = seeded_bytes(seed, SIZE);

    inode = inode ? inode : rig_make(rig, ROOT_INODE, name, S_IFREG);
    for (size_t i = 1; i <= PIECES; i++) {
        size_t offset = i * 101 % PIECES * PIECE;
        assert_int_equal(fs_write(rig->fs, inode, offset, span_of(bytes + offset, PIECE)), PIECE);
        if (i % per_seal == 0)
            rig_seal(rig);
    }
    free(bytes);
    return inode;
}

static void copy(struct rig *rig, uint64_t from, const char *name, size_t size)
{
    uint64_t to = rig_make(rig, ROOT_INODE, name, S_IFREG);

    assert_int_equal(fs_copy_range(rig->fs, from, 0, to, 0, size), size);
}

static struct compaction compact(struct rig *rig)
{
    struct compaction done;

    assert_ok(LOCKED(rig, compact_now(rig->pool, (struct progress){0}, &done)));
    return done;
}

static uint64_t stored(struct rig *rig)
{
    return LOCKED(rig, rig->pool->store->sealed_bytes);
}

static void finish(struct rig *rig)
{
    rig_close(rig);
    rig_require_clean(rig);
    rig_free(rig);
}

static void sixteen_cameras_get_one_extent_in_each_segment(void **state)
{
    const size_t size = 3 * MIB;
    struct rig rig = roomy_rig();
    uint64_t inodes[16];
    uint8_t *bytes[16];
    char names[16][4];

    for (unsigned i = 0; i < 16; i++) {
        snprintf(names[i], sizeof(names[i]), "%u", i);
        inodes[i] = rig_make(&rig, ROOT_INODE, names[i], S_IFREG);
        bytes[i] = seeded_bytes(i, size);
    }
    for (size_t at = 0; at < size; at += 4 * KIB)
        for (unsigned i = 0; i < 16; i++)
            assert_int_equal(fs_write(rig.fs, inodes[i], at, span_of(bytes[i] + at, 4 * KIB)),
                             4 * KIB);
    rig_sync(&rig);
    rig_cut_power(&rig, NULL);
    rig_open(&rig);
    for (unsigned i = 0; i < 16; i++) {
        assert_in_range(extents_of(&rig, names[i]), 1, 3);
        assert_true(rig_holds(&rig, names[i], size, i));
        free(bytes[i]);
    }
    finish(&rig);
}

static void a_seal_joins_random_writes_drops_dead_ones_and_keeps_copies_shared(void **state)
{
    struct rig rig = roomy_rig();

    write_scattered(&rig, "file", 1, UINT_MAX);
    uint64_t inode = write_scattered(&rig, "file", 2, UINT_MAX);
    copy(&rig, inode, "whole", SIZE);
    copy(&rig, inode, "part", SIZE / 2 + 100);
    rig_seal(&rig);
    assert_int_equal(stored(&rig), SIZE);
    assert_int_equal(
        extents_of(&rig, "file") + extents_of(&rig, "whole") + extents_of(&rig, "part"), 3);
    assert_true(rig_holds(&rig, "file", SIZE, 2) && rig_holds(&rig, "whole", SIZE, 2));
    assert_true(rig_holds(&rig, "part", SIZE / 2 + 100, 2));
    finish(&rig);
}

static void compact_puts_a_file_and_its_copy_in_order_once_and_changes_no_time(void **state)
{
    struct rig rig = roomy_rig();
    uint64_t inode = write_scattered(&rig, "file", 1, 32);
    struct stat before, after;

    copy(&rig, inode, "copy", SIZE);
    assert_int_equal(extents_of(&rig, "copy"), PIECES);
    assert_ok(fs_getattr(rig.fs, inode, &before));
    struct compaction done = compact(&rig);
    assert_int_equal(done.ordered_files, 1);
    assert_int_equal(done.rewritten_bytes, SIZE);
    assert_int_equal(extents_of(&rig, "file") + extents_of(&rig, "copy"), 2);
    assert_int_equal(stored(&rig), SIZE);
    assert_ok(fs_getattr(rig.fs, inode, &after));
    assert_memory_equal(&before, &after, sizeof(before));
    assert_int_equal(compact(&rig).rewritten_bytes, 0);
    assert_true(rig_holds(&rig, "file", SIZE, 1) && rig_holds(&rig, "copy", SIZE, 1));
    finish(&rig);
}

static void a_copy_that_lies_in_order_is_not_scattered_for_the_sake_of_the_original(void **state)
{
    struct rig rig = roomy_rig();
    uint8_t *bytes = seeded_bytes(1, SIZE);

    rig_write(&rig, "file", SIZE, 1);
    rig_seal(&rig);
    uint64_t inode = rig_find(&rig, ROOT_INODE, "file");
    copy(&rig, inode, "copy", SIZE);
    for (size_t at = 0; at < SIZE; at += 2 * PIECE)
        assert_int_equal(fs_write(rig.fs, inode, at, span_of(bytes + at, PIECE)), PIECE);
    compact(&rig);
    assert_int_equal(stored(&rig), SIZE + SIZE / 2);
    assert_int_equal(extents_of(&rig, "copy"), 1);
    assert_int_equal(compact(&rig).rewritten_bytes, 0);
    assert_true(rig_holds(&rig, "file", SIZE, 1) && rig_holds(&rig, "copy", SIZE, 1));
    free(bytes);
    finish(&rig);
}

/* As if so many ticks had passed since it was last changed, with the pool idle. */
static void leave_alone(struct rig *rig, uint64_t number, int64_t ticks)
{
    struct inode inode;

    mutex_lock(&rig->pool->meta->lock);
    assert_ok(inode_get(rig->fs, number, &inode));
    inode.ctime.tv_sec -= ticks * rig->options.tick / SECOND;
    inode_save(rig->fs, &inode);
    rig->pool->store->last_used_at = clock_now() - 2 * rig->options.tick;
    rig->pool->defragment.not_before = 0;
    while (defragment_step(rig->pool))
        continue;
    mutex_unlock(&rig->pool->meta->lock);
}

static void an_idle_pool_orders_a_file_but_not_for_ever(void **state)
{
    struct rig rig = roomy_rig();
    uint64_t inode = write_scattered(&rig, "file", 1, 32);

    leave_alone(&rig, inode, 5);
    assert_int_equal(extents_of(&rig, "file"), PIECES);
    rig_reopen(&rig);
    leave_alone(&rig, inode, 6);
    assert_int_equal(extents_of(&rig, "file"), 1);
    assert_int_equal(LOCKED(&rig, scatter_next(rig.fs, 0)), 0);

    /* A database with a pause of 100 ticks after each batch. */
    for (uint64_t batch = 2; batch < 8; batch++) {
        write_scattered(&rig, "file", batch, 32);
        leave_alone(&rig, inode, 100);
    }
    assert_int_equal(rig.pool->relocated_bytes, 2 * SIZE);
    leave_alone(&rig, inode, 1000);
    assert_int_equal(extents_of(&rig, "file"), 1);
    assert_true(rig_holds(&rig, "file", SIZE, 7));
    finish(&rig);
}

static void nothing_is_ordered_into_a_segment_that_is_less_safe(void **state)
{
    struct rig rig = roomy_rig();

    write_scattered(&rig, "file", 1, 32);
    rig_close(&rig);
    rig_set_absent(&rig, SHARD(2));
    rig_open(&rig);
    struct compaction done = compact(&rig);
    assert_fails(done.obstacle, EAGAIN);
    assert_int_equal(done.rewritten_bytes, 0);
    assert_true(rig_holds(&rig, "file", SIZE, 1));
    rig_free(&rig);
}

static void a_full_pool_says_that_it_has_no_room_to_order_a_file(void **state)
{
    struct rig rig = rig_with(8 * MIB, 3600 * SECOND);

    write_scattered(&rig, "file", 1, 32);
    assert_fails(rig_try_write(&rig, "ballast", 40 * MIB, 2), ENOSPC);
    assert_fails(compact(&rig).obstacle, ENOSPC);
    assert_ok(fs_unlink(rig.fs, ROOT_INODE, "ballast"));
    struct compaction done = compact(&rig);
    assert_ok(done.obstacle);
    assert_int_equal(done.ordered_files, 1);
    assert_true(rig_holds(&rig, "file", SIZE, 1));
    finish(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sixteen_cameras_get_one_extent_in_each_segment),
        cmocka_unit_test(a_seal_joins_random_writes_drops_dead_ones_and_keeps_copies_shared),
        cmocka_unit_test(compact_puts_a_file_and_its_copy_in_order_once_and_changes_no_time),
        cmocka_unit_test(a_copy_that_lies_in_order_is_not_scattered_for_the_sake_of_the_original),
        cmocka_unit_test(an_idle_pool_orders_a_file_but_not_for_ever),
        cmocka_unit_test(nothing_is_ordered_into_a_segment_that_is_less_safe),
        cmocka_unit_test(a_full_pool_says_that_it_has_no_room_to_order_a_file),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
