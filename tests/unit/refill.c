/*
 * The index fails, and is filled again, in the middle of a change. With its pages in SQLite's cache
 * no disk could cause that at will, so SQLite itself is interrupted, at each point in turn.
 */
#include <sqlite3.h>

#include "fs/extent.h"
#include "store/write.h"
#include "support/rig.h"
#include "upkeep/compact.h"

#define PIECE 1000
#define PIECES 24
#define SIZE ((size_t)PIECES * PIECE)
#define STRIDE 23 /* Of SQLite's steps, which is about one call of the index. */

static atomic_long steps_left;

static int on_step(void *context)
{
    return steps_left > 0 && --steps_left == 0;
}

static int on_database(sqlite3 *database, char **error, const struct sqlite3_api_routines *api)
{
    sqlite3_progress_handler(database, 1, on_step, NULL);
    return SQLITE_OK;
}

static void write_shuffled(struct rig *rig, uint64_t seed, unsigned per_seal)
{
    uint64_t inode = rig_find(rig, ROOT_INODE, "file");
    uint8_t *bytes = seeded_bytes(seed, SIZE);

    for (size_t i = 1; i <= PIECES; i++) {
        size_t offset = i * 7 % PIECES * PIECE;
        assert_int_equal(fs_write(rig->fs, inode, offset, span_of(bytes + offset, PIECE)), PIECE);
        if (i % per_seal == 0)
            rig_seal(rig);
    }
    free(bytes);
}

static void sort_at_a_seal(struct rig *rig, long step)
{
    write_shuffled(rig, 1, UINT_MAX);
    steps_left = step;
    rig_seal(rig);
}

static void defragment(struct rig *rig, long step)
{
    struct compaction done;

    write_shuffled(rig, 1, 6);
    steps_left = step;
    assert_ok(LOCKED(rig, compact_now(rig->pool, (struct progress){0}, &done)));
}

static void overwrite(struct rig *rig, long step)
{
    write_shuffled(rig, 2, 12);
    steps_left = step;
    rig_write(rig, "file", SIZE, 1);
    while (LOCKED(rig, index_tidy(rig->pool->meta->index)))
        continue;
}

static bool references_match_extents(struct rig *rig, uint64_t inode)
{
    struct scan scan = scan_under(key_of(KEY_BACKREF));
    struct backref ref;
    struct extent extent;
    uint64_t bytes = 0;

    for (; backref_next(rig->pool->store, &scan, &ref); bytes += ref.length)
        if (!extent_find(rig->fs, inode, ref.file_offset, &extent) ||
            extent.start != ref.file_offset || extent.length != ref.length ||
            extent.segment != ref.segment || extent.offset != ref.offset)
            return false;
    return bytes == SIZE;
}

static void fail_throughout(void (*change)(struct rig *rig, long step))
{
    unsigned refills = 0;

    for (long step = 1, left = 0; !left; step += STRIDE * (long)test_sample()) {
        struct rig rig = rig_draft("rs:2,1", 0, 16 * MIB);
        rig.options.tick = 3600 * SECOND;
        rig_format(&rig);
        rig_open(&rig);
        uint64_t inode = rig_make(&rig, ROOT_INODE, "file", S_IFREG);
        change(&rig, step);
        left = atomic_exchange(&steps_left, 0);
        refills += (unsigned)rig_index_faults(&rig);
        REQUIRE(rig_holds(&rig, "file", SIZE, 1), "wrong bytes after a refill at step %ld", step);
        REQUIRE(LOCKED(&rig, references_match_extents(&rig, inode)),
                "wrong references after a refill at step %ld", step);
        rig_close(&rig);
        rig_require_clean(&rig);
        rig_free(&rig);
    }
    assert_true(refills >= 30 / test_sample());
}

static void while_a_segment_is_sorted(void **state)
{
    fail_throughout(sort_at_a_seal);
}

static void while_a_file_is_put_in_order(void **state)
{
    fail_throughout(defragment);
}

static void while_extents_are_replaced(void **state)
{
    fail_throughout(overwrite);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(while_a_segment_is_sorted),
        cmocka_unit_test(while_a_file_is_put_in_order),
        cmocka_unit_test(while_extents_are_replaced),
    };

    REQUIRE(sqlite3_auto_extension((void (*)(void))on_database) == SQLITE_OK, "cannot hook SQLite");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
