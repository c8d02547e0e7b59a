/* What a follower shows, and when. */
#include "snapshot/rollback.h"
#include "store/space.h"
#include "store/write.h"
#include "support/follower.h"
#include "support/stories.h"
#include "support/tree.h"
#include "upkeep/compact.h"

#define SIZE (300 * KIB)

static void it_shows_each_tree_and_snapshot_as_the_writer_has_it(void **state)
{
    struct rig rig = story_begin("rs:2,1");
    struct test_follower follower = follower_start(&rig, 0);
    struct random random = {test_seed()};
    struct compaction done;

    for (int round = 0; round < 150; round++) {
        for (uint64_t steps = random_below(&random, 30); steps > 0; steps--)
            tree_change(&rig, &random, "kept");
        uint64_t kind = random_below(&random, 12);
        if (kind < 2 && rig_take_snapshot(&rig, "kept"))
            assert_ok(kind ? rig_delete_snapshot(&rig, "kept") : rig_roll_back(&rig, "kept"));
        if (kind == 2)
            assert_ok(LOCKED(&rig, compact_now(rig.pool, (struct progress){0}, &done)));
        if (kind == 3)
            rig_checkpoint(&rig);
        if (kind == 4) {
            rig_act_large(&rig);
            rig_reopen(&rig);
        }
        rig_sync(&rig);
        follower_step(&follower, NULL);
        for (int in_snapshot = 0; in_snapshot < 2; in_snapshot++) {
            struct picture picture = picture_take(&rig, in_snapshot ? "kept" : NULL);
            picture_require(&follower.rig, in_snapshot ? "kept" : NULL, &picture);
            picture_free(&picture);
        }
        assert_int_equal(follower.rig.fs->inodes, rig.fs->inodes);
    }
    assert_in_range(follower.reopenings, 1, 50);
    rig_free(&follower.rig);
    rig_free(&rig);
}

static void a_commit_that_reached_too_few_is_not_shown(void **state)
{
    struct rig rig = story_begin("galloper:4,2,1");
    struct test_follower early = follower_start(&rig, 0);

    rig_write(&rig, "unsaved", 1000, 2);
    rig_set_faults(&rig, FIRST_SHARDS(4), (struct sim_faults){.write_error = EIO});
    assert_fails(fs_sync(rig.fs), EIO);
    struct test_follower late = follower_start(&rig, 0);
    follower_step(&early, NULL);
    assert_false(rig_find(&early.rig, ROOT_INODE, "unsaved") ||
                 rig_find(&late.rig, ROOT_INODE, "unsaved"));
    assert_int_equal(LOCKED(&early.rig, follow_lag(early.rig.pool)).commits, 1);
    rig_set_faults(&rig, FIRST_SHARDS(4), (struct sim_faults){0});
    rig_repair(&rig);
    rig_sync(&rig);
    follower_step(&early, NULL);
    assert_true(rig_holds(&early.rig, "unsaved", 1000, 2));
    rig_free(&early.rig);
    rig_free(&late.rig);
    rig_free(&rig);
}

static void nor_is_one_that_a_fenced_writer_put_on_every_backend(void **state)
{
    struct rig rig = story_begin("rs:2,1");
    struct test_follower follower = follower_start(&rig, 0);

    /* All that a successor has done so far is to take the notes away. */
    for (unsigned device = 0; device < 3; device++) {
        disk_listing notes = sim_find(rig.sim, device, "/owner/");
        FOR_EACH_ITEM(note, notes)
            sim_delete(rig.sim, note->name);
        disk_listing_free(&notes);
    }
    rig_write(&rig, "unsaved", 1000, 2);
    assert_fails(fs_sync(rig.fs), EIO);
    follower_step(&follower, NULL);
    assert_int_equal(LOCKED(&follower.rig, follow_lag(follower.rig.pool)).commits, 1);
    assert_false(rig_find(&follower.rig, ROOT_INODE, "unsaved"));
    rig_free(&follower.rig);
    rig_free(&rig);
}

static void bytes_that_have_moved_are_found_again_even_behind_a_cache(void **state)
{
    for (int is_remote = 0; is_remote < 2; is_remote++) {
        struct rig rig = story_begin("rs:2,1");
        rig_write(&rig, "waste", 4 * SIZE, 2);
        assert_int_equal(fs_copy_range(rig.fs, rig_find(&rig, ROOT_INODE, "waste"), 0,
                                       rig_make(&rig, ROOT_INODE, "part", S_IFREG), 0, SIZE),
                         SIZE);
        rig_seal(&rig);
        struct test_follower follower = follower_start(&rig, is_remote ? SECOND : 0);
        uint64_t deleted = rig_find(&follower.rig, ROOT_INODE, "waste");
        rig_reopen(&rig);
        assert_ok(fs_unlink(rig.fs, ROOT_INODE, "waste"));
        rig_compact(&rig);
        rig_checkpoint(&rig);
        for (struct reread reread = {0}; !rig_holds(&follower.rig, "part", SIZE, 2);)
            assert_true(follower_would_reread(&follower, NULL, &reread));
        assert_true(follower.rereads > 0);
        assert_fails(fs_read(follower.rig.fs, deleted, NULL, 0, 1, &(uint8_t){0}), ESTALE);
        rig_free(&follower.rig);
        rig_free(&rig);
    }
}

static void a_read_waits_for_members_that_a_cache_hides_but_not_again_and_again(void **state)
{
    struct rig rig = story_begin("rs:2,1");
    struct test_follower follower = follower_start(&rig, MILLISECOND);
    struct pool *pool = follower.rig.pool;
    struct reread first = {0}, second = {0};

    for (int i = 0; i < 10; i++)
        assert_true(LOCKED(&follower.rig, follow_is_worth_rereading(pool, &first)));
    first.deadline = clock_now();
    assert_false(LOCKED(&follower.rig, follow_is_worth_rereading(pool, &first)));
    while (LOCKED(&follower.rig, follow_is_worth_rereading(pool, &second)))
        assert_in_range(second.tries, 1, 3);
    rig_free(&follower.rig);
    rig_free(&rig);
}

static void a_file_that_is_being_freed_is_stale_and_never_zeros(void **state)
{
    struct rig rig = story_begin("rs:2,1");
    struct test_follower follower = follower_start(&rig, 0);
    struct fs_entry held;

    assert_ok(fs_lookup(rig.fs, ROOT_INODE, "old", &held));
    assert_ok(fs_unlink(rig.fs, ROOT_INODE, "old"));
    rig_sync(&rig);
    follower_step(&follower, NULL);
    assert_fails(fs_read(follower.rig.fs, held.attributes.st_ino, NULL, 0, 1, &(uint8_t){0}),
                 ESTALE);
    rig_free(&follower.rig);
    rig_free(&rig);
}

static void an_open_file_never_becomes_the_one_that_takes_its_number(void **state)
{
    struct rig rig = story_begin("rs:2,1");
    struct rig other = rig_on(&rig, sim_after_kill(rig.sim));
    struct fs_reader reader = {0};
    stale_list stale = {0};
    struct fs_entry held;

    rig_write(&rig, "undone", 100, 1);
    rig_sync(&rig);
    rig_open(&other);
    rig_write(&other, "secret", 100, 2);
    rig_sync(&other);
    struct test_follower before = follower_start(&rig, 0), after = follower_start(&other, 0);
    assert_ok(fs_lookup(before.rig.fs, ROOT_INODE, "undone", &held));
    uint64_t number = held.attributes.st_ino;
    assert_int_equal(rig_find(&after.rig, ROOT_INODE, "secret"), number);
    assert_ok(fs_open_file(before.rig.fs, number, &reader));
    holds_clear(&after.rig.fs->holds);
    assert_ok(fs_reload(after.rig.fs, before.rig.fs, &stale));
    assert_fails(fs_read(after.rig.fs, number, &reader, 0, 1, &(uint8_t){0}), ESTALE);
    stale_list_free(&stale);
    rig_free(&before.rig);
    rig_free(&after.rig);
    rig_free(&other);
    rig_free(&rig);
}

struct watch {
    struct rig *writer;
    struct test_follower follower;
    struct picture before;
    unsigned looks;
};

static void commit_and_look(void *context, const char *stage, uint64_t done, uint64_t total)
{
    struct watch *watch = context;

    assert_ok(store_commit(watch->writer->pool->store));
    follower_step(&watch->follower, NULL);
    picture_require(&watch->follower.rig, NULL, &watch->before);
    watch->looks++;
}

static void a_rollback_appears_all_at_once(void **state)
{
    struct rig rig = story_begin("rs:2,1");
    struct random random = {test_seed()};

    assert_ok(rig_take_snapshot(&rig, "kept"));
    for (int i = 0; i < 40; i++)
        tree_change(&rig, &random, NULL);
    rig_sync(&rig);
    struct watch watch = {&rig, follower_start(&rig, 0), picture_take(&rig, NULL), 0};
    assert_true(LOCKED(&rig, rollback_begin(rig.fs, 1)) > 0);
    assert_ok(LOCKED(&rig, rollback_finish(rig.fs, (struct progress){.show = commit_and_look,
                                                                     .context = &watch})));
    struct picture after = picture_take(&rig, "kept");
    follower_step(&watch.follower, NULL);
    picture_require(&watch.follower.rig, NULL, &after);
    assert_true(watch.looks > 3);
    picture_free(&after);
    picture_free(&watch.before);
    rig_free(&watch.follower.rig);
    rig_free(&rig);
}

static void looking_at_an_idle_pool_reads_next_to_nothing(void **state)
{
    struct rig rig = story_begin("rs:2,1");

    for (int i = 0; i < 40; i++)
        story_write_synced(&rig, "log", 2); /* So that the log is padded. */
    struct test_follower follower = follower_start(&rig, 0);
    follower_step(&follower, NULL);
    struct sim_counts before = sim_counts(rig.sim, 0);
    follower_step(&follower, NULL);
    assert_in_range(sim_counts(rig.sim, 0).journal_read_bytes - before.journal_read_bytes, 0,
                    2 * KIB);
    assert_int_equal(sim_counts(rig.sim, 0).read_bytes, before.read_bytes);
    rig_free(&follower.rig);
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_shows_each_tree_and_snapshot_as_the_writer_has_it),
        cmocka_unit_test(a_commit_that_reached_too_few_is_not_shown),
        cmocka_unit_test(nor_is_one_that_a_fenced_writer_put_on_every_backend),
        cmocka_unit_test(bytes_that_have_moved_are_found_again_even_behind_a_cache),
        cmocka_unit_test(a_file_that_is_being_freed_is_stale_and_never_zeros),
        cmocka_unit_test(an_open_file_never_becomes_the_one_that_takes_its_number),
        cmocka_unit_test(a_read_waits_for_members_that_a_cache_hides_but_not_again_and_again),
        cmocka_unit_test(a_rollback_appears_all_at_once),
        cmocka_unit_test(looking_at_an_idle_pool_reads_next_to_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
