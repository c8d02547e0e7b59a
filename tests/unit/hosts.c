/* Two hosts on the same backends, through caches that never expire (invariants 13 and 20). */
#include "base/clock.h"
#include "pool/health.h"
#include "support/rescue.h"
#include "upkeep/scrub.h"
#include "upkeep/workers.h"

#define MACHINE " 0123456789abcdef0123456789abcdef\n"
#define FILES 5

static struct rig first_host(int64_t tick)
{
    struct rig rig = rig_draft("rs:2,1", 0, 64 * MIB);

    rig.options.host = (struct host_identity){"alpha" MACHINE, "first boot"};
    rig.options.tick = tick;
    rig_format(&rig);
    rig_open(&rig);
    rig_write(&rig, "old", 300 * KIB, 1);
    rig_sync(&rig);
    return rig;
}

/* Some go into the journal, and some into shards. */
static void write_files(struct rig *rig)
{
    for (unsigned i = 0; i < FILES; i++) {
        rig_write(rig, (char[]){(char)('a' + i), '\0'}, 1000 + i * 100 * KIB, i);
        rig_sync(rig);
    }
}

static void require_files(struct rig *rig)
{
    assert_true(rig_holds(rig, "old", 300 * KIB, 1));
    for (unsigned i = 0; i < FILES; i++)
        assert_true(rig_holds(rig, (char[]){(char)('a' + i), '\0'}, 1000 + i * 100 * KIB, i));
}

static void finish_clean(struct rig *rig)
{
    assert_false(rig_health(rig).has_loss);
    require_files(rig);
    rig_repair(rig);
    rig_close(rig);
    rig_require_clean(rig);
    rig_free(rig);
}

/* It fills the host's caches. */
static void look(struct rig *rig)
{
    assert_ok(rig_try_open(rig, POOL_READ));
    assert_int_equal(rig_health(rig).state, POOL_HEALTHY);
    rig_close(rig);
}

enum first_host_does {
    APPEND,
    START_A_LOG,
    CHECKPOINT,
    UNMOUNT,
    KINDS
};

static struct rig second_host_after(enum first_host_does what)
{
    struct rig old = first_host(3600 * SECOND), new = rig_on_host(&old, "beta");
    struct report report = {0};

    look(&new);
    assert_fails(rig_try_open(&new, POOL_WRITE), EBUSY);
    if (what == START_A_LOG)
        assert_ok(LOCKED(&old, scrub_now(old.pool, &report)));
    if (what == CHECKPOINT)
        rig_checkpoint(&old);
    write_files(&old);
    if (what == UNMOUNT)
        rig_close(&old);
    report_free(&report);
    rig_free(&old);
    return new;
}

static void a_takeover_reads_the_journal_past_its_caches(void **state)
{
    for (enum first_host_does what = 0; what < KINDS; what++) {
        struct rig rig = second_host_after(what);
        assert_int_equal(rescue_open_as_advised(&rig), what != UNMOUNT);
        finish_clean(&rig);
    }
}

static void so_does_a_reader(void **state)
{
    for (enum first_host_does what = 0; what < KINDS; what++) {
        struct rig rig = second_host_after(what);
        rig_require_clean(&rig);
        look(&rig);
        assert_ok(rig_try_open(&rig, POOL_READ));
        require_files(&rig);
        rig_free(&rig);
    }
}

static void a_reader_that_looked_under_a_live_writer_sees_how_that_ended(void **state)
{
    struct rig old = first_host(3600 * SECOND), new = rig_on_host(&old, "beta");

    look(&new);
    rig_checkpoint(&old);
    write_files(&old);
    rig_close(&old);
    rig_free(&old);
    assert_ok(rig_try_open(&new, POOL_READ));
    require_files(&new);
    rig_free(&new);
}

static void a_whole_mount_by_another_host_since_the_last_look_is_seen(void **state)
{
    for (enum pool_access access = POOL_READ; access <= POOL_WRITE; access++) {
        struct rig old = first_host(3600 * SECOND), new = rig_on_host(&old, "beta");
        rig_close(&old);
        look(&new);
        rig_open(&old);
        write_files(&old);
        rig_close(&old);
        assert_ok(rig_try_open(&new, access));
        assert_int_equal(rig_health(&new).state, POOL_HEALTHY);
        require_files(&new);
        rig_free(&old);
        rig_free(&new);
    }
}

static struct rig clone_of(const struct rig *rig, const char *name)
{
    struct rig clone = rig_on_host(rig, name);

    clone.options.host.lock_space = "another /run";
    return clone;
}

static void a_clone_is_refused_while_the_writer_lives_even_if_that_is_idle(void **state)
{
    /* The writer has three ticks to answer, also on a machine that is busy. */
    struct rig old = first_host(50 * MILLISECOND);

    workers_start(old.pool);
    for (int renamed = 0; renamed < 2; renamed++) {
        struct rig clone = clone_of(&old, renamed ? "beta" MACHINE : "alpha" MACHINE);
        clone.options.tick = 2 * SECOND;
        assert_fails(rig_try_open(&clone, POOL_WRITE), EBUSY);
        assert_non_null(strstr(clone.why.text, "takeover"));
        rig_free(&clone);
    }
    write_files(&old);
    finish_clean(&old);
}

static struct rig *running_host;
static int (*plain_open)(struct disk *disk, const char *path, enum disk_mode mode);

static int open_after_more_commits(struct disk *disk, const char *path, enum disk_mode mode)
{
    struct rig *writer = running_host;

    if (writer && strstr(path, "/d0/") && strstr(path, "/owner/") && mode != DISK_READ_LATEST) {
        running_host = NULL;
        write_files(writer);
    }
    return plain_open(disk, path, mode);
}

/* The writer answers no knock here, and commits just before the clone first writes. */
static void commits_that_come_while_a_clone_mounts_refuse_it_or_are_kept(void **state)
{
    for (int forced = 0; forced < 2; forced++) {
        struct rig old = first_host(50 * MILLISECOND), clone = clone_of(&old, "alpha" MACHINE);
        running_host = &old;
        plain_open = clone.options.disk->open;
        clone.options.disk->open = open_after_more_commits;
        clone.options.permissions.takeover = forced;
        assert_int_equal(rig_try_open(&clone, POOL_WRITE), forced ? 0 : -EBUSY);
        assert_null(running_host);
        rig_free(forced ? &old : &clone);
        finish_clean(forced ? &clone : &old);
    }
}

static void an_idle_writer_learns_of_a_takeover_before_it_accepts_more(void **state)
{
    struct rig old = first_host(50 * MILLISECOND), new = rig_on_host(&old, "beta");

    write_files(&old);
    workers_start(old.pool);
    assert_int_equal(rescue_open_as_advised(&new), 1);
    rig_await_state(&old, POOL_FAILED);
    assert_fails(rig_try_write(&old, "doomed", 10, 1), EIO);
    rig_free(&old);
    finish_clean(&new);
}

static void a_crashed_machine_mounts_unaided_under_any_name_and_no_other_does(void **state)
{
    static const struct {
        const char *name;
        unsigned refusals;
    } hosts[] = {{"alpha" MACHINE, 0},
                 {"renamed" MACHINE, 0},
                 {"alpha fedcba9876543210fedcba9876543210\n", 1},
                 {"alpha ", 1}};

    for (size_t i = 0; i < COUNT_OF(hosts); i++) {
        struct rig rig = first_host(20 * MILLISECOND);
        write_files(&rig);
        rig_cut_power(&rig, NULL);
        rig.options.host = (struct host_identity){hosts[i].name, "second boot"};
        assert_int_equal(rescue_open_as_advised(&rig), hosts[i].refusals);
        finish_clean(&rig);
    }
}

static void either_of_two_histories_is_extracted_and_kept_wherever_they_lie(void **state)
{
    for (int everywhere = 0; everywhere < 2; everywhere++) {
        struct rig rig = rig_standard();
        struct model model;
        model_start(&model, &rig, 0, test_seed(), 400 * KIB);
        for (unsigned step = 0; step < 40; step++)
            assert_ok(model_step(&model, &rig));
        assert_ok(model_sync(&model, &rig));
        rig_close(&rig);
        struct bounds bounds = model_bounds(&model);
        rescue_from_split_brain(&rig, everywhere, &model, &bounds, 1);
        model_free(&model);
        rig_free(&rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_takeover_reads_the_journal_past_its_caches),
        cmocka_unit_test(so_does_a_reader),
        cmocka_unit_test(a_reader_that_looked_under_a_live_writer_sees_how_that_ended),
        cmocka_unit_test(a_whole_mount_by_another_host_since_the_last_look_is_seen),
        cmocka_unit_test(a_clone_is_refused_while_the_writer_lives_even_if_that_is_idle),
        cmocka_unit_test(commits_that_come_while_a_clone_mounts_refuse_it_or_are_kept),
        cmocka_unit_test(an_idle_writer_learns_of_a_takeover_before_it_accepts_more),
        cmocka_unit_test(a_crashed_machine_mounts_unaided_under_any_name_and_no_other_does),
        cmocka_unit_test(either_of_two_histories_is_extracted_and_kept_wherever_they_lie),
    };

    rig_draft_remote(3600 * SECOND);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
