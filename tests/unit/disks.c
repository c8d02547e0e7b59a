/* What real disks do: sleep (invariant 19), lose a single file, and leave in the middle of work. */
#include "meta/presence.h"
#include "pool/keeper.h"
#include "support/rig.h"
#include "upkeep/rebuild.h"
#include "upkeep/scrub.h"
#include "upkeep/workers.h"

#define SIZE (3 * MIB)
#define TIMEOUT (400 * MILLISECOND)
#define ALL FIRST_SHARDS(7)

static atomic_uint alarms;

static void count_alarms(const struct event *event, const struct settings *settings, void *context)
{
    alarms += strcmp(event->kind, "data-loss") == 0 || strcmp(event->state, "failed") == 0;
}

/* Closed. */
static struct rig rig_with_file(const char *code, unsigned backends)
{
    struct rig rig = rig_draft(code, backends, 64 * MIB);

    rig_format(&rig);
    rig_open(&rig);
    rig_write(&rig, "file", SIZE, 1);
    rig_close(&rig);
    rig.options.on_event = count_alarms;
    alarms = 0;
    return rig;
}

static struct rig impatient_rig(const char *code)
{
    struct rig rig = rig_with_file(code, 0);

    rig.settings.io_timeout = TIMEOUT;
    rig.settings.wake_timeout = 600 * SECOND;
    return rig;
}

struct sleep {
    struct rig *rig;
    shard_set devices;
    pthread_t waker;
};

/* One after another, and all after the timeout. */
static void *wake(void *argument)
{
    struct sleep *sleep = argument;

    clock_sleep(3 * TIMEOUT);
    FOR_EACH_SHARD(device, sleep->devices) {
        sim_set_faults(sleep->rig->sim, device, (struct sim_faults){0});
        clock_sleep(TIMEOUT / 8);
    }
    return NULL;
}

static void fall_asleep(struct sleep *sleep, struct rig *rig, shard_set devices, const char *paths)
{
    rig_set_faults(rig, devices, (struct sim_faults){.hung = true, .only_paths_with = paths});
    *sleep = (struct sleep){.rig = rig, .devices = devices};
    sleep->waker = thread_start("waker", wake, sleep);
}

static void finish_quietly(struct rig *rig)
{
    rig_set_absent(rig, 0);
    rig_await_state(rig, POOL_HEALTHY);
    rig_close(rig);
    assert_int_equal(alarms, 0);
    rig_require_clean(rig);
    rig_free(rig);
}

static void disks_that_all_sleep_are_waited_for_by_mounts_reads_and_fsync(void **state)
{
    struct rig rig = impatient_rig("galloper:4,2,1");
    struct sleep sleep;

    fall_asleep(&sleep, &rig, ALL, NULL);
    rig_open(&rig);
    thread_join(sleep.waker);
    workers_start(rig.pool);
    /* A sleeping disk's kernel still answers a probe from its caches. */
    fall_asleep(&sleep, &rig, ALL, "/shards/");
    assert_true(rig_holds(&rig, "file", SIZE, 1));
    thread_join(sleep.waker);
    fall_asleep(&sleep, &rig, ALL, NULL);
    rig_write(&rig, "more", MIB, 2);
    rig_sync(&rig);
    thread_join(sleep.waker);
    finish_quietly(&rig);
}

static void one_sleeping_disk_is_waited_for_if_another_is_gone(void **state)
{
    struct rig rig = impatient_rig("rs:2,1");
    struct sleep sleep;

    rig_set_absent(&rig, SHARD(0));
    fall_asleep(&sleep, &rig, SHARD(1), NULL);
    rig_open(&rig);
    thread_join(sleep.waker);
    workers_start(rig.pool);
    fall_asleep(&sleep, &rig, SHARD(1), NULL);
    assert_true(rig_holds(&rig, "file", SIZE, 1));
    thread_join(sleep.waker);
    finish_quietly(&rig);
}

static void a_disk_that_was_given_up_on_is_waited_for_once_it_is_needed(void **state)
{
    for (int writing = 0; writing < 2; writing++) {
        struct rig rig = impatient_rig("rs:2,1");
        struct sleep sleep;
        rig_open(&rig);
        workers_start(rig.pool);
        sim_set_faults(rig.sim, 1, (struct sim_faults){.hung = true});
        rig_await_state(&rig, POOL_DEGRADED);
        rig_set_absent(&rig, SHARD(0));
        fall_asleep(&sleep, &rig, SHARD(1), NULL);
        if (writing) {
            rig_write(&rig, "more", MIB, 2);
            rig_sync(&rig);
        }
        assert_true(rig_holds(&rig, "file", SIZE, 1));
        thread_join(sleep.waker);
        finish_quietly(&rig);
    }
}

static void a_disk_that_is_back_ends_the_wait_for_another(void **state)
{
    struct rig rig = impatient_rig("rs:2,1");
    struct sleep sleep;

    rig_open(&rig);
    workers_start(rig.pool);
    sim_set_faults(rig.sim, 0, (struct sim_faults){.hung = true});
    rig_await_state(&rig, POOL_DEGRADED);
    sim_set_faults(rig.sim, 2, (struct sim_faults){.hung = true});
    fall_asleep(&sleep, &rig, SHARD(0), NULL);
    rig_write(&rig, "more", KIB, 2);
    rig_sync(&rig);
    thread_join(sleep.waker);
    sim_set_faults(rig.sim, 2, (struct sim_faults){0});
    finish_quietly(&rig);
}

static void fsck_calls_nothing_lost_that_a_sleeping_disk_can_mend(void **state)
{
    struct rig rig = impatient_rig("rs:2,1");
    disk_listing shards = sim_find(rig.sim, 0, "/shards/");
    struct sleep sleep;

    FOR_EACH_ITEM(shard, shards)
        sim_delete(rig.sim, shard->name);
    disk_listing_free(&shards);
    fall_asleep(&sleep, &rig, SHARD(1), NULL);
    struct check_result result =
        rig_check(&rig, (struct check_options){.mend = true, .accept_loss = true});
    thread_join(sleep.waker);
    assert_int_equal(result.report.lost_files.count + result.left, 0);
    report_free(&result.report);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "file", SIZE, 1));
    rig_free(&rig);
}

static void disks_that_never_wake_give_an_error_after_wake_timeout(void **state)
{
    struct rig rig = impatient_rig("rs:2,1");

    rig.settings.wake_timeout = 3 * TIMEOUT;
    rig_open(&rig);
    workers_start(rig.pool);
    rig_set_faults(&rig, ALL, (struct sim_faults){.hung = true});
    assert_false(rig_holds(&rig, "file", SIZE, 1));
    rig_await_state(&rig, POOL_FAILED);
    rig_set_faults(&rig, ALL, (struct sim_faults){0});
    rig_await_state(&rig, POOL_HEALTHY);
    assert_true(rig_holds(&rig, "file", SIZE, 1));
    rig_free(&rig);
}

static void no_one_unreadable_file_costs_a_backend_while_another_is_gone(void **state)
{
    struct rig whole = rig_with_file("rs:2,1", 0);
    disk_listing files = sim_find(whole.sim, 1, "/galloper-");

    FOR_EACH_ITEM(file, files) {
        if (strstr(file->name, "/shards/"))
            continue;
        struct rig rig = rig_on(&whole, sim_after_kill(whole.sim));
        rig_set_absent(&rig, SHARD(0));
        sim_make_unreadable(rig.sim, file->name, 0);
        assert_ok(rig_try_open(&rig, POOL_WRITE_IF_ABLE));
        assert_false(rig_health(&rig).has_loss);
        assert_true(rig_holds(&rig, "file", SIZE, 1));
        rig_free(&rig);
    }
    assert_true(files.count > 4);
    disk_listing_free(&files);
    rig_free(&whole);
}

static void a_label_that_turns_unreadable_under_a_mount_is_written_anew(void **state)
{
    struct rig rig = rig_with_file("rs:2,1", 0);
    disk_listing labels = sim_find(rig.sim, 1, "/label");

    rig_set_absent(&rig, SHARD(0));
    rig_open(&rig);
    sim_make_unreadable(rig.sim, labels.items[0].name, 0);
    assert_false(rig_health(&rig).has_loss);
    assert_true(rig_holds(&rig, "file", SIZE, 1));
    workers_start(rig.pool);
    disk_listing_free(&labels);
    finish_quietly(&rig);
}

/* Returns how many files and directories it read. */
static uint64_t glance(struct rig *rig, unsigned device)
{
    uint64_t before = sim_counts(rig->sim, device).looks_inside;

    mutex_lock(&rig->pool->meta->lock);
    presence_glance(rig->pool->meta, INT64_MAX);
    mutex_unlock(&rig->pool->meta->lock);
    return sim_counts(rig->sim, device).looks_inside - before;
}

static void probes_read_a_disk_only_after_a_change_but_a_scrub_finds_a_rotten_label(void **state)
{
    struct rig rig = rig_with_file("rs:2,1", 0);
    disk_listing labels = sim_find(rig.sim, 1, "/label");
    struct report report = {0};

    rig_open(&rig);
    const struct member *member = roster_member_named(rig.pool->meta, "d1");
    assert_true(glance(&rig, 1) > 0);
    rig_write(&rig, "other", SIZE, 2);
    rig_sync(&rig);
    assert_int_equal(glance(&rig, 1), 0);
    for (int mended = 0; mended < 2; mended++) {
        sim_flip(rig.sim, labels.items[0].name, 20);
        assert_true(glance(&rig, 1) > 0);
        assert_int_equal(!member->rotten_since, mended);
    }
    sim_make_unreadable(rig.sim, labels.items[0].name, 0);
    assert_int_equal(glance(&rig, 1), 0);
    assert_ok(LOCKED(&rig, scrub_now(rig.pool, &report)));
    assert_int_equal(report_total(&report), 1);
    report_free(&report);
    disk_listing_free(&labels);
    workers_start(rig.pool);
    finish_quietly(&rig);
}

static void a_disk_that_died_while_idle_is_not_brought_back_by_its_cached_inodes(void **state)
{
    struct rig rig = rig_with_file("galloper:2,0,1", 0);

    rig.options.tick = MILLISECOND;
    rig_open(&rig);
    const struct member *member = roster_member_named(rig.pool->meta, "d1");
    glance(&rig, 1);
    rig_set_faults(&rig, SHARD(1), (struct sim_faults){.read_error = EIO});
    assert_true(rig_holds(&rig, "file", SIZE, 1));
    assert_null(member->site);
    clock_sleep(10 * MILLISECOND); /* Past its back-off. */
    glance(&rig, 1);
    assert_null(member->site);
    rig_set_faults(&rig, SHARD(1), (struct sim_faults){0});
    workers_start(rig.pool);
    finish_quietly(&rig);
}

static struct sim *flickering;
static struct disk steady;

static int list_while_unmounted(struct disk *disk, const char *path, disk_listing *listing)
{
    if (strncmp(path, "/d1", 3) != 0)
        return steady.list(disk, path, listing);
    sim_set_mounted(flickering, 1, false);
    int error = steady.list(disk, path, listing);
    sim_set_mounted(flickering, 1, true);
    return error;
}

static int miss_notes(struct disk *disk, const char *path, enum disk_mode mode)
{
    return strstr(path, "/owner/") ? -ENOENT : steady.open(disk, path, mode);
}

static void
what_a_probe_missed_while_a_disk_was_briefly_unmounted_is_found_by_the_next(void **state)
{
    for (int of_note = 0; of_note < 2; of_note++) {
        struct rig rig = rig_with_file("rs:2,1", 0);
        struct disk *disk = sim_disk(rig.sim);
        rig.options.tick = MILLISECOND;
        rig_open(&rig);
        const struct member *member = roster_member_named(rig.pool->meta, "d1");
        flickering = rig.sim;
        steady = *disk;
        if (of_note)
            disk->open = miss_notes;
        else
            disk->list = list_while_unmounted;
        glance(&rig, 1);
        glance(&rig, 1); /* This one loses no member, which would have the disk read anyway. */
        assert_true(of_note ? member->lacks_note : !member->site);
        disk->open = steady.open;
        disk->list = steady.list;
        assert_true(glance(&rig, 1) > 0);
        assert_true(member->site && !member->lacks_note);
        rig_free(&rig);
    }
}

struct move {
    struct rig *rig;
    uint64_t segment;
    struct destinations to;
};

static void *move_shard(void *argument)
{
    struct move *move = argument;

    REQUIRE(!LOCKED(move->rig, rebuild_segment(move->rig->pool, move->segment, &move->to)),
            "cannot move a shard");
    return NULL;
}

static void a_member_is_not_erased_while_a_shard_is_on_its_way_to_it(void **state)
{
    struct rig rig = rig_draft("rs:2,1", 4, 64 * MIB);
    struct move move = {.rig = &rig, .to.shards = SHARD(0)};
    struct member *empty = NULL;
    struct segment segment;

    rig_format(&rig);
    rig_open(&rig);
    rig_write(&rig, "file", MIB, 1);
    rig_seal(&rig);
    struct meta *meta = rig.pool->meta;
    mutex_lock(&meta->lock);
    assert_true(segment_next(rig.pool->store, 0, &segment));
    FOR_EACH_MEMBER(member, meta)
        empty = layouts_refer_to(rig.pool->store, member->number) ? empty : member;
    mutex_unlock(&meta->lock);
    REQUIRE(empty, "every member has a shard");
    move.segment = segment.id;
    move.to.members[0] = empty;
    /* Its sources hang, so the move has chosen its destination and written nothing. */
    rig_set_faults(&rig, ALL, (struct sim_faults){.hung = true, .only_paths_with = "/shards/00/"});
    pthread_t mover = thread_start("mover", move_shard, &move);
    while (!LOCKED(&rig, rig.pool->repair.under_way.count))
        clock_sleep(MILLISECOND);
    mutex_lock(&meta->lock);
    empty->flags |= MEMBER_LEAVING;
    member_save(meta, empty);
    keeper_refresh(rig.pool);
    mutex_unlock(&meta->lock);
    size_t labels = sim_count_files(rig.sim, empty->number - 1, "/label");
    rig_set_faults(&rig, ALL, (struct sim_faults){0});
    thread_join(mover);
    assert_int_equal(labels, 1);
    assert_int_equal(rig_health(&rig).tolerance, 1);
    rig_repair(&rig);
    assert_int_equal(sim_count_files(rig.sim, empty->number - 1, "/label"), 0);
    assert_int_equal(rig_health(&rig).tolerance, 1);
    rig_free(&rig);
}

static void a_scrub_that_is_dated_in_the_future_is_overdue(void **state)
{
    struct rig rig = rig_with_file("rs:2,1", 0);
    uint64_t future = (uint64_t)clock_wall().tv_sec + UINT64_C(10) * 365 * 86400;

    rig_open(&rig);
    assert_true(LOCKED(&rig, (meta_set_counter(rig.pool->meta, COUNTER_SCRUB_ENDED, future),
                              scrub_is_misdated(rig.pool))));
    workers_start(rig.pool);
    for (int64_t until = clock_now() + 120 * SECOND;
         LOCKED(&rig, meta_counter(rig.pool->meta, COUNTER_SCRUB_ENDED)) == future;
         clock_sleep(10 * MILLISECOND))
        assert_true(clock_now() < until);
    assert_false(LOCKED(&rig, scrub_is_misdated(rig.pool)));
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(disks_that_all_sleep_are_waited_for_by_mounts_reads_and_fsync),
        cmocka_unit_test(one_sleeping_disk_is_waited_for_if_another_is_gone),
        cmocka_unit_test(a_disk_that_was_given_up_on_is_waited_for_once_it_is_needed),
        cmocka_unit_test(a_disk_that_is_back_ends_the_wait_for_another),
        cmocka_unit_test(fsck_calls_nothing_lost_that_a_sleeping_disk_can_mend),
        cmocka_unit_test(disks_that_never_wake_give_an_error_after_wake_timeout),
        cmocka_unit_test(no_one_unreadable_file_costs_a_backend_while_another_is_gone),
        cmocka_unit_test(a_label_that_turns_unreadable_under_a_mount_is_written_anew),
        cmocka_unit_test(probes_read_a_disk_only_after_a_change_but_a_scrub_finds_a_rotten_label),
        cmocka_unit_test(a_disk_that_died_while_idle_is_not_brought_back_by_its_cached_inodes),
        cmocka_unit_test(
            what_a_probe_missed_while_a_disk_was_briefly_unmounted_is_found_by_the_next),
        cmocka_unit_test(a_member_is_not_erased_while_a_shard_is_on_its_way_to_it),
        cmocka_unit_test(a_scrub_that_is_dated_in_the_future_is_overdue),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
