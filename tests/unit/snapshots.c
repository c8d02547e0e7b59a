/* Snapshots of whole trees, compared with pictures that were made as each was taken. */
#include "check/losses.h"
#include "pool/cache.h"
#include "snapshot/diff.h"
#include "snapshot/merge.h"
#include "snapshot/rollback.h"
#include "snapshot/schedule.h"
#include "snapshot/snapshot.h"
#include "snapshot/usage.h"
#include "store/space.h"
#include "store/write.h"
#include "support/tree.h"
#include "upkeep/compact.h"
#include "upkeep/cross_check.h"

#define SLOTS 6
#define HOUR 3600
#define DAY 86400
#define NEW_YEAR 1767225600 /* 2026 */

static const char *const names[SLOTS] = {"s0", "s1", "s2", "s3", "s4", "s5"};

struct scene {
    struct rig rig;
    struct random random;
    struct picture kept[SLOTS]; /* Empty where there is no snapshot. */
};

static struct scene scene_new(uint64_t seed, uint64_t device_size)
{
    struct scene scene = {.rig = rig_draft("rs:2,1", 0, device_size),
                          .random = {test_seed() * 1000 + seed}};

    scene.rig.options.tick = 3600 * SECOND;
    if (seed % 2)
        rig_act_large(&scene.rig);
    rig_format(&scene.rig);
    rig_open(&scene.rig);
    return scene;
}

static void scene_end(struct scene *scene)
{
    mutex_lock(&scene->rig.pool->meta->lock);
    cross_check_index(scene->rig.pool);
    mutex_unlock(&scene->rig.pool->meta->lock);
    assert_int_equal(rig_index_faults(&scene->rig), 0);
    rig_close(&scene->rig);
    rig_require_clean(&scene->rig);
    rig_free(&scene->rig);
    for (size_t i = 0; i < SLOTS; i++)
        picture_free(&scene->kept[i]);
}

static void change(struct scene *scene, uint64_t steps)
{
    for (; steps > 0; steps--)
        tree_change(&scene->rig, &scene->random, names[random_below(&scene->random, SLOTS)]);
}

static void take(struct scene *scene, size_t slot)
{
    scene->kept[slot] = picture_take(&scene->rig, NULL);
    assert_ok(rig_take_snapshot(&scene->rig, names[slot]));
}

static void drop(struct scene *scene, size_t slot)
{
    picture_free(&scene->kept[slot]);
    assert_ok(rig_delete_snapshot(&scene->rig, names[slot]));
}

static void require_all(const struct scene *scene, struct rig *rig)
{
    for (size_t i = 0; i < SLOTS; i++)
        picture_require(rig, names[i], &scene->kept[i]);
}

static void do_upkeep(struct scene *scene)
{
    struct rig *rig = &scene->rig;
    struct compaction done;
    uint64_t kind = random_below(&scene->random, 12);

    if (kind < 3)
        assert_true(LOCKED(rig, merge_step(rig->fs)) >= 0);
    if (kind == 3)
        rig_seal(rig);
    if (kind == 4)
        assert_ok(LOCKED(rig, compact_now(rig->pool, (struct progress){0}, &done)));
    if (kind == 5)
        rig_reopen(rig);
    if (kind == 6) {
        rig_sync(rig);
        rig_cut_power(rig, &scene->random);
        rig_open(rig);
    }
}

static void live_a_while(struct scene *scene)
{
    size_t slot = random_below(&scene->random, SLOTS);

    change(scene, random_below(&scene->random, 60));
    if (!scene->kept[slot].nodes.count) {
        take(scene, slot);
    } else if (random_below(&scene->random, 5)) {
        drop(scene, slot);
    } else {
        struct picture present = picture_take(&scene->rig, NULL);
        assert_ok(rig_roll_back(&scene->rig, names[slot]));
        picture_require(&scene->rig, NULL, &scene->kept[slot]);
        char *name = xstrdup(snapshot_before(scene->rig.fs, SNAPSHOT_ID_LIMIT)->name);
        picture_require(&scene->rig, name, &present);
        assert_ok(rig_delete_snapshot(&scene->rig, name));
        picture_free(&present);
        free(name);
    }
    do_upkeep(scene);
}

static uint64_t used_bytes(struct rig *rig)
{
    rig_merge(rig);
    rig_seal(rig);
    assert_ok(LOCKED(rig, reclaim_now(rig->pool->store)));
    return LOCKED(rig, space_used(rig->pool->store));
}

static void no_snapshot_ever_changes_and_a_rollback_gives_it_back(void **state)
{
    for (uint64_t seed = 0; seed < (test_sample() > 1 ? 2 : 8); seed++) {
        struct scene scene = scene_new(seed, 64 * MIB);
        for (int round = 0; round < 100; round++) {
            live_a_while(&scene);
            require_all(&scene, &scene.rig);
        }
        scene_end(&scene);
    }
}

static void deleting_one_frees_what_was_said_and_deleting_all_leaves_the_live_bytes(void **state)
{
    uint64_t freed_in_all = 0;

    for (uint64_t seed = 0; seed < 4; seed++) {
        struct scene scene = scene_new(seed, 64 * MIB);
        struct rig *rig = &scene.rig;
        for (int round = 0; round < 30; round++)
            live_a_while(&scene);
        uint64_t used = used_bytes(rig), live = used - LOCKED(rig, usage_of_all(rig->fs));
        for (size_t slot = 0; slot < SLOTS; slot++) {
            uint32_t id = rig_snapshot_id(rig, names[slot]);
            struct map each = {0};
            LOCKED(rig, (usage_of_each(rig->fs, &each), 0));
            const uint64_t *said = map_get(&each, KEY_OF(id));
            if (id)
                drop(&scene, slot);
            used -= said ? *said : 0;
            freed_in_all += said ? *said : 0;
            assert_int_equal(used_bytes(rig), used);
            map_clear(&each, free);
        }
        assert_int_equal(used, live);
        for (const char *kind = "rvyHVW"; *kind; kind++) {
            struct scan scan = scan_under(key_of((enum key_kind) * kind));
            assert_false(LOCKED(rig, scan_next(rig->pool->meta->index, &scan)));
        }
        scene_end(&scene);
    }
    assert_true(freed_in_all > 0);
}

struct judge {
    struct diff_listener listener;
    const struct picture *before, *after;
    struct map told[3]; /* Inodes, by kind of difference. */
    uint64_t count;
};

static int hear(struct diff_listener *listener, const struct difference *difference)
{
    struct judge *judge = (struct judge *)listener;
    const struct node *node = picture_find(
        difference->kind == DIFFERENCE_REMOVED ? judge->before : judge->after, difference->path);

    REQUIRE(node && node->inode == difference->inode && (node->mode & S_IFMT) == difference->type,
            "%s is not what the diff says", difference->path);
    map_put(&judge->told[difference->kind], KEY_OF(difference->inode), judge);
    judge->count++;
    return 0;
}

static void index_node(struct span path, void *node, void *by_inode)
{
    map_put(by_inode, KEY_OF(((struct node *)node)->inode), node);
}

struct sides {
    struct judge *judge;
    struct map before, after; /* Nodes by inode. */
};

static void require_told(struct span inode, void *value, void *context)
{
    const struct sides *sides = context;
    const struct node *before = map_get(&sides->before, inode),
                      *after = map_get(&sides->after, inode);
    const struct map *told = sides->judge->told;

    if (!before || !after) {
        assert_non_null(map_get(&told[before ? DIFFERENCE_REMOVED : DIFFERENCE_ADDED], inode));
        return;
    }
    bool differs = before->mode != after->mode || before->xattrs_crc != after->xattrs_crc ||
                   (!S_ISDIR(after->mode) &&
                    (before->bytes_crc != after->bytes_crc || before->mtime != after->mtime));
    assert_int_equal(map_get(&told[DIFFERENCE_CHANGED], inode) != NULL, differs);
    if (before->ctime == after->ctime)
        assert_false(map_get(&told[DIFFERENCE_ADDED], inode) ||
                     map_get(&told[DIFFERENCE_REMOVED], inode));
}

static uint64_t judge_diff(struct rig *rig, uint32_t older, const struct picture *before,
                           uint32_t newer, const struct picture *after)
{
    struct judge judge = {.listener = {hear}, .before = before, .after = after};
    struct sides sides = {.judge = &judge};

    assert_ok(LOCKED(rig, diff_snapshots(rig->fs, older, newer, &judge.listener)));
    map_each(&before->nodes, index_node, &sides.before);
    map_each(&after->nodes, index_node, &sides.after);
    map_each(&sides.before, require_told, &sides);
    map_each(&sides.after, require_told, &sides);
    map_clear(&sides.before, NULL);
    map_clear(&sides.after, NULL);
    for (size_t i = 0; i < COUNT_OF(judge.told); i++)
        map_clear(&judge.told[i], NULL);
    return judge.count;
}

static void a_diff_names_what_differs_and_nothing_else(void **state)
{
    struct scene scene = scene_new(0, 64 * MIB);
    struct rig *rig = &scene.rig;
    uint64_t count = 0;

    for (int round = 0; round < 60; round++) {
        live_a_while(&scene);
        struct picture live = picture_take(rig, NULL);
        for (size_t i = 0; i < SLOTS * SLOTS; i++) {
            size_t a = i / SLOTS, b = i % SLOTS;
            uint32_t older = rig_snapshot_id(rig, names[a]),
                     newer = a == b ? 0 : rig_snapshot_id(rig, names[b]);
            if (older && (a == b || newer > older))
                count +=
                    judge_diff(rig, older, &scene.kept[a], newer, newer ? &scene.kept[b] : &live);
        }
        picture_free(&live);
    }
    assert_true(count > 1000);
    scene_end(&scene);
}

struct crashes {
    struct scene *scene;
    struct picture before, after; /* The live tree is one of these. */
    size_t doomed;                /* This snapshot may be gone. */
    uint64_t calls, midway;
};

static void crash(struct sim *sim, const char *path, void *context)
{
    struct crashes *crashes = context;
    struct scene *scene = crashes->scene;

    if (crashes->calls++ % test_sample())
        return;
    struct rig rig =
        rig_on(&scene->rig, sim_after_power_cut(sim, &(struct random){crashes->calls}));
    for (int writes = 0; writes < 2; writes++) {
        REQUIRE(!rig_try_open(&rig, writes ? POOL_WRITE : POOL_READ), "%s", rig.why.text);
        crashes->midway +=
            !writes && (rig.fs->snapshots.deleted || rig.pool->meta->unwritten.changes.count > 9);
        struct picture live = picture_take(&rig, NULL);
        REQUIRE(!picture_compare(&live, &crashes->before) ||
                    !picture_compare(&live, &crashes->after),
                "the live tree is half done");
        picture_free(&live);
        if (writes)
            rig_merge(&rig);
        for (size_t i = 0; i < SLOTS; i++)
            if (i != crashes->doomed || rig_snapshot_id(&rig, names[i]))
                picture_require(&rig, names[i], &scene->kept[i]);
        rig_close(&rig);
    }
    rig_require_clean(&rig);
    rig_free(&rig);
}

static void commit_often(void *rig, const char *stage, uint64_t done, uint64_t total)
{
    if (done % 8 == 0)
        assert_ok(store_commit(((struct rig *)rig)->pool->store));
}

static void a_crash_at_any_call_of_a_delete_or_a_rollback_leaves_every_tree_whole(void **state)
{
    struct scene scene = scene_new(1, 64 * MIB);
    struct rig *rig = &scene.rig;

    for (size_t slot = 0; slot < 4; slot++) {
        change(&scene, 300);
        take(&scene, slot);
    }
    change(&scene, 100);
    rig_seal(rig);
    struct crashes crashes = {&scene, picture_take(rig, NULL), picture_take(rig, names[1]), 2, 0,
                              0};
    sim_before_each_change(rig->sim, crash, &crashes);
    assert_ok(rig_delete_snapshot(rig, names[2]));
    do
        rig_sync(rig);
    while (LOCKED(rig, merge_step(rig->fs)) > 0);
    uint64_t midway = crashes.midway;
    uint32_t target = rig_snapshot_id(rig, names[1]);
    assert_true(LOCKED(rig, rollback_begin(rig->fs, target)) > 0);
    assert_ok(LOCKED(
        rig, rollback_finish(rig->fs, (struct progress){.show = commit_often, .context = rig})));
    sim_before_each_change(rig->sim, NULL, NULL);
    assert_true(test_sample() > 1 || midway > 0);
    assert_true(crashes.midway > midway);
    picture_free(&crashes.before);
    picture_free(&crashes.after);
    scene_end(&scene);
}

static void a_full_pool_can_always_delete_a_snapshot_and_then_has_its_room_back(void **state)
{
    struct scene scene = scene_new(0, 6 * MIB);
    struct rig *rig = &scene.rig;
    uint8_t *bytes = seeded_bytes(1, 700);
    uint64_t file = rig_make(rig, ROOT_INODE, "pieces", S_IFREG), at = 0;

    take(&scene, 0);
    while (at < 4 * MIB && fs_write(rig->fs, file, at, span_of(bytes, 700)) > 0)
        at += 1400;
    take(&scene, 1);
    assert_fails(rig_try_write(rig, "ballast", 16 * MIB, 1), ENOSPC);
    int error = rig_take_snapshot(rig, "full");
    assert_true(!error || error == -ENOSPC);
    for (const char *const *name = (const char *const[]){"pieces", "ballast", NULL}; *name;
         name++) {
        error = fs_unlink(rig->fs, ROOT_INODE, *name);
        assert_true(!error || error == -ENOSPC);
    }
    rig_reopen(rig);
    require_all(&scene, rig);
    drop(&scene, 1);
    rig_delete_snapshot(rig, "full");
    fs_unlink(rig->fs, ROOT_INODE, "pieces");
    fs_unlink(rig->fs, ROOT_INODE, "ballast");
    LOCKED(rig, (fs_reap_unlinked(rig->fs, false), 0));
    rig_write(rig, "again", 4 * MIB, 2);
    assert_int_equal(used_bytes(rig), 4 * MIB);
    require_all(&scene, rig);
    free(bytes);
    scene_end(&scene);
}

static void a_lost_range_is_reported_under_each_path_that_has_it(void **state)
{
    static const char *const expected[] = {"/.snapshots/s0/gone",    "/.snapshots/s0/stays",
                                           "/.snapshots/s1/renamed", "/.snapshots/s1/stays",
                                           "/.snapshots/s2/stays",   "/stays"};
    struct scene scene = scene_new(0, 64 * MIB);
    struct rig *rig = &scene.rig;

    rig_write(rig, "gone", 50 * KIB, 1);
    rig_write(rig, "stays", 50 * KIB, 2);
    assert_ok(rig_take_snapshot(rig, "s0"));
    assert_ok(
        fs_rename(rig->fs, &(struct caller){0}, ROOT_INODE, "gone", ROOT_INODE, "renamed", 0));
    assert_ok(rig_take_snapshot(rig, "s1"));
    assert_ok(fs_unlink(rig->fs, ROOT_INODE, "renamed"));
    assert_ok(rig_take_snapshot(rig, "s2"));
    rig_close(rig);
    for (unsigned device = 0; device < 3; device++) {
        disk_listing shards = sim_find(rig->sim, device, "/shards/");
        FOR_EACH_ITEM(shard, shards)
            sim_delete(rig->sim, shard->name);
        disk_listing_free(&shards);
    }
    struct check_result result =
        rig_check(rig, (struct check_options){.mend = true, .accept_loss = true});
    assert_int_equal(result.report.lost_files.count, COUNT_OF(expected));
    for (size_t i = 0; i < COUNT_OF(expected); i++)
        assert_string_equal(result.report.lost_files.items[i].path, expected[i]);
    assert_int_equal(result.left, 0);
    report_free(&result.report);
    rig_open(rig);
    assert_ok(rig_roll_back(rig, "s0"));
    scene_end(&scene);
}

/* With a change before each look, if `busy`. Returns how many there are. */
static size_t pass_time(struct rig *rig, struct timetable *timetable, time_t wall, int64_t now,
                        bool busy)
{
    if (busy)
        rig_write(rig, "diary", 10, (uint64_t)now);
    assert_ok(LOCKED(
        rig, schedule_step(rig->fs, timetable, (struct timespec){.tv_sec = wall}, now * SECOND)));
    rig_merge(rig);
    return LOCKED(rig, snapshot_count(rig->fs));
}

static void the_schedule_keeps_its_counts_through_a_clock_that_jumps(void **state)
{
    struct scene scene = scene_new(0, 64 * MIB);
    struct timetable timetable = {0};
    struct rig *rig = &scene.rig;
    int64_t now = 0;

    rig->pool->meta->settings.snapshots =
        (struct schedule){{{HOUR, 0, 4}, {DAY, 0, 3}, {30 * DAY, 1, 3}}, 3};
    assert_int_equal(pass_time(rig, &timetable, NEW_YEAR - HOUR, 0, false), 0);
    assert_ok(rig_take_snapshot(rig, "mine"));
    for (; now < 36 * DAY; now += HOUR / 2)
        pass_time(rig, &timetable, NEW_YEAR + now, now, true);
    static const char *const kept[] = {"mine",
                                       "2026-01-01T00.00.00Z",
                                       "2026-02-01T00.00.00Z",
                                       "2026-02-03T00.00.00Z",
                                       "2026-02-04T00.00.00Z",
                                       "2026-02-05T00.00.00Z",
                                       "2026-02-05T20.00.00Z",
                                       "2026-02-05T21.00.00Z",
                                       "2026-02-05T22.00.00Z",
                                       "2026-02-05T23.00.00Z"};
    assert_int_equal(LOCKED(rig, snapshot_count(rig->fs)), COUNT_OF(kept));
    for (size_t i = 0; i < COUNT_OF(kept); i++)
        assert_true(rig_snapshot_id(rig, kept[i]));

    /* An idle pool gets one more, for its last change, and is then left alone. */
    pass_time(rig, &timetable, NEW_YEAR + now, now, false);
    uint64_t changes = LOCKED(rig, rig->pool->meta->changes);
    for (int hour = 0; hour < 100; hour++, now += HOUR)
        pass_time(rig, &timetable, NEW_YEAR + now, now, false);
    assert_int_equal(LOCKED(rig, rig->pool->meta->changes), changes);

    /* A clock that is ten years off, and then races, costs the oldest hour and the oldest day. */
    for (int second = 0; second < 600; second++)
        pass_time(rig, &timetable, NEW_YEAR + (3650 + (time_t)second * 40) * DAY, ++now, true);
    assert_int_equal(LOCKED(rig, meta_counter(rig->pool->meta, COUNTER_LAST_SNAPSHOT)),
                     36 * 24 + 3);
    assert_true(rig_snapshot_id(rig, "2026-01-01T00.00.00Z") &&
                rig_snapshot_id(rig, "2026-02-05T23.00.00Z"));

    /* Once it is right again, it does not wait for ten years. */
    now = 42 * DAY;
    pass_time(rig, &timetable, NEW_YEAR + now, now, true);
    assert_true(rig_snapshot_id(rig, "2026-02-12T00.00.00Z") && rig_snapshot_id(rig, "mine"));
    scene_end(&scene);
}

static void the_limit_is_refused_and_bad_names_are(void **state)
{
    static const char *const bad[] = {"", ".", "..", "a/b", "new\nline", "\xff"};
    struct scene scene = scene_new(0, 256 * MIB);
    struct rig *rig = &scene.rig;
    char name[FS_NAME_LIMIT + 2] = "";

    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_fails(rig_take_snapshot(rig, bad[i]), EINVAL);
    assert_fails(rig_take_snapshot(rig, memset(name, 'n', FS_NAME_LIMIT + 1)), EINVAL);
    assert_ok(rig_take_snapshot(rig, name + 1));
    assert_fails(rig_take_snapshot(rig, name + 1), EEXIST);
    for (unsigned i = 1; test_sample() == 1 && i <= MOST_SNAPSHOTS; i++) {
        snprintf(name, sizeof(name), "%u", i);
        assert_fails(rig_take_snapshot(rig, name), (i == MOST_SNAPSHOTS ? EMLINK : 0));
    }
    scene_end(&scene);
}

static void a_file_that_had_no_name_is_not_kept(void **state)
{
    struct scene scene = scene_new(0, 64 * MIB);
    struct rig *rig = &scene.rig;
    struct fs_entry held;

    rig_write(rig, "temporary", MIB, 1);
    assert_ok(fs_lookup(rig->fs, ROOT_INODE, "temporary", &held));
    assert_ok(fs_unlink(rig->fs, ROOT_INODE, "temporary"));
    assert_ok(rig_take_snapshot(rig, "kept"));
    fs_forget(rig->fs, held.attributes.st_ino, 1);
    rig_reopen(rig);
    rig_compact(rig);
    for (unsigned device = 0; device < 3; device++) {
        disk_listing shards = sim_find(rig->sim, device, "/shards/");
        assert_int_equal(shards.count, 0);
        disk_listing_free(&shards);
    }
    rig_close(rig);
    rig_require_clean(rig);
    rig_free(rig);
}

static void a_hole_in_many_pieces_is_one_hole(void **state)
{
    struct scene scene = scene_new(0, 64 * MIB);
    struct rig *rig = &scene.rig;
    uint64_t file = rig_make(rig, ROOT_INODE, "image", S_IFREG);
    uint64_t copy = rig_make(rig, ROOT_INODE, "copy", S_IFREG), end = 4000, done = 0;

    assert_int_equal(fs_write(rig->fs, file, end, span_of("x", 1)), 1);
    assert_ok(rig_take_snapshot(rig, "kept"));
    for (uint64_t at = 0; at < end; at += 2)
        assert_int_equal(fs_write(rig->fs, file, at, span_of("y", 1)), 1);
    uint64_t old = number_in(rig_snapshot_id(rig, "kept"), file);
    assert_int_equal(fs_seek(rig->fs, old, 0, SEEK_DATA), end);
    assert_int_equal(fs_seek(rig->fs, old, 0, SEEK_HOLE), 0);
    for (ssize_t part; (part = fs_copy_range(rig->fs, old, done, copy, done, MIB)) > 0;)
        done += (uint64_t)part;
    assert_int_equal(done, end + 1);
    assert_int_equal(fs_seek(rig->fs, copy, 0, SEEK_DATA), end);
    assert_ok(rig_delete_snapshot(rig, "kept"));
    assert_fails(fs_getxattr(rig->fs, old, "system.posix_acl_access", NULL, 0), ESTALE);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_snapshot_ever_changes_and_a_rollback_gives_it_back),
        cmocka_unit_test(deleting_one_frees_what_was_said_and_deleting_all_leaves_the_live_bytes),
        cmocka_unit_test(a_diff_names_what_differs_and_nothing_else),
        cmocka_unit_test(a_crash_at_any_call_of_a_delete_or_a_rollback_leaves_every_tree_whole),
        cmocka_unit_test(a_full_pool_can_always_delete_a_snapshot_and_then_has_its_room_back),
        cmocka_unit_test(a_lost_range_is_reported_under_each_path_that_has_it),
        cmocka_unit_test(the_schedule_keeps_its_counts_through_a_clock_that_jumps),
        cmocka_unit_test(the_limit_is_refused_and_bad_names_are),
        cmocka_unit_test(a_file_that_had_no_name_is_not_kept),
        cmocka_unit_test(a_hole_in_many_pieces_is_one_hole),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
