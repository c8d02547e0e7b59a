/* A damaged pool for each of fsck's problems: found without writing, mended, then clean. */
#include "check/problems.h"
#include "fs/entry.h"
#include "fs/extent.h"
#include "fs/saved.h"
#include "pool/loss_list.h"
#include "support/rig.h"

#define SIZE (700 * KIB)

/* The pool has /file, /link, /dir and /dir/inner. */
struct scene {
    struct rig rig;
    struct fs *fs;
    struct meta *meta;
    struct inode file, link, dir, inner;
};

struct fixture {
    enum problem_kind kind;
    void (*in_records)(struct scene *scene); /* With the pool open, and its lock held... */
    void (*on_disks)(struct rig *rig);       /* ...or with it closed. */
    const char *rescued_as; /* Where the file's bytes must then be, if not /file. */
    bool beyond_mending;
    bool in_snapshot; /* The file is deleted first, and only a snapshot has it. */
};

static void damage_first(struct rig *rig, unsigned device, const char *part, uint64_t offset)
{
    disk_listing found = sim_find(rig->sim, device, part);

    if (offset == UINT64_MAX)
        sim_delete(rig->sim, found.items[0].name);
    else
        sim_flip(rig->sim, found.items[0].name, offset);
    disk_listing_free(&found);
}

static void unmount_backend(struct rig *rig)
{
    rig_set_absent(rig, SHARD(1));
}

static void wipe_backend(struct rig *rig)
{
    sim_wipe(rig->sim, 1);
}

static void fill_backend_with_strangers(struct rig *rig)
{
    sim_wipe(rig->sim, 1);
    sim_append(rig->sim, "/d1/holiday.jpg", "not ours");
}

static void rot_label(struct rig *rig)
{
    damage_first(rig, 1, "/label", 20);
}

static void delete_label(struct rig *rig)
{
    damage_first(rig, 1, "/label", UINT64_MAX);
}

static void rot_log(struct rig *rig)
{
    damage_first(rig, 1, ".log", 30);
}

static void delete_checkpoint(struct rig *rig)
{
    damage_first(rig, 1, ".checkpoint", UINT64_MAX);
}

static void delete_shard(struct rig *rig)
{
    damage_first(rig, 1, "/shards/", UINT64_MAX);
}

static void rot_parity(struct rig *rig)
{
    damage_first(rig, 1, "/shards/", SIZE / 4 - 10);
}

static void rot_footer(struct rig *rig)
{
    disk_listing found = sim_find(rig->sim, 1, "/shards/");

    sim_flip(rig->sim, found.items[0].name, sim_file_size(rig->sim, found.items[0].name) - 50);
    disk_listing_free(&found);
}

static void delete_three_shards(struct rig *rig)
{
    for (unsigned device = 0; device < 3; device++)
        damage_first(rig, device, "/shards/", UINT64_MAX);
}

static void add_strays(struct rig *rig)
{
    disk_listing found = sim_find(rig->sim, 1, "/shards/");
    char *path = found.items[0].name, *notes = xasprintf("%s-notes.txt", path);

    sim_append(rig->sim, notes, "someone's");
    strrchr(path, '/')[16] = '9';
    sim_append(rig->sim, path, "a dead shard");
    free(notes);
    disk_listing_free(&found);
}

static void garble_inode(struct scene *scene)
{
    meta_put(scene->meta, key_numbered(KEY_INODE, scene->file.number), span_of_text("junk"));
}

static void garble_entry(struct scene *scene)
{
    meta_put(scene->meta, key_named(KEY_ENTRY, ROOT_INODE, "file"), span_of_text("junk"));
}

static void garble_listed_loss(struct scene *scene)
{
    meta_put(scene->meta, key_numbered(KEY_LOSS, 1), span_of_text("junk"));
}

static void garble_void_range(struct scene *scene)
{
    meta_put(scene->meta, key_numbered(KEY_CLEARING, scene->file.number), span_of_text("junk"));
}

static void lose_directory_inode(struct scene *scene)
{
    meta_delete(scene->meta, key_numbered(KEY_INODE, scene->dir.number));
}

static void lose_root(struct scene *scene)
{
    meta_delete(scene->meta, key_numbered(KEY_INODE, ROOT_INODE));
}

static void lower_counters(struct scene *scene)
{
    meta_set_counter(scene->meta, COUNTER_NEXT_INODE, 2);
    meta_set_counter(scene->meta, COUNTER_NEXT_SEGMENT, 1);
}

static void add_entry(struct scene *scene, const char *name, struct inode to)
{
    entry_add(scene->fs, &scene->dir, name, &to);
    inode_save(scene->fs, &scene->dir);
}

static void dangle_entry(struct scene *scene)
{
    add_entry(scene, "ghost", (struct inode){.number = 999, .mode = S_IFREG});
}

static void mistype_entry(struct scene *scene)
{
    entry_put(scene->fs, ROOT_INODE, "file", &(struct entry){scene->file.number, 0, S_IFIFO});
}

static void link_directory_twice(struct scene *scene)
{
    add_entry(scene, "again", scene->inner);
}

static void misdirect_parent(struct scene *scene)
{
    scene->inner.parent = ROOT_INODE;
    inode_save(scene->fs, &scene->inner);
}

static void zero_link_count(struct scene *scene)
{
    scene->file.links = 0;
    inode_save(scene->fs, &scene->file);
}

static void orphan_file(struct scene *scene)
{
    meta_delete(scene->meta, key_named(KEY_ENTRY, ROOT_INODE, "file"));
}

static void close_a_loop(struct scene *scene)
{
    meta_delete(scene->meta, key_named(KEY_ENTRY, ROOT_INODE, "dir"));
    entry_add(scene->fs, &scene->inner, "up", &scene->dir);
    inode_save(scene->fs, &scene->inner);
}

static void leave_attribute(struct scene *scene)
{
    meta_put(scene->meta, key_named(KEY_XATTR, 999, "user.left"), span_of_text("over"));
}

static void lose_target(struct scene *scene)
{
    meta_delete(scene->meta, key_numbered(KEY_TARGET, scene->link.number));
}

static void overlap_extents(struct scene *scene)
{
    struct extent extent;

    assert_true(extent_find_within(scene->fs, scene->file.number, 5000, SIZE, &extent));
    extent_save(scene->fs, scene->file.number, &extent);
}

static void shrink_size(struct scene *scene)
{
    scene->file.size = 10;
    inode_save(scene->fs, &scene->file);
}

static void miscount_bytes(struct scene *scene)
{
    scene->file.stored++;
    inode_save(scene->fs, &scene->file);
}

static void retype_inode(struct scene *scene)
{
    scene->file.mode = S_IFIFO | 0600;
    inode_save(scene->fs, &scene->file);
}

static void garble_snapshot(struct scene *scene)
{
    meta_put(scene->meta, key_numbered(KEY_SNAPSHOT, 1), span_of_text("junk"));
}

static void garble_saved_record(struct scene *scene)
{
    meta_put(scene->meta, key_named(KEY_SAVED, 1, "junk"), span_of_text("junk"));
}

static void lose_saved_inode(struct scene *scene)
{
    struct key key = key_numbered(KEY_INODE, scene->file.number);

    saved_delete(scene->fs, 1, &key);
}

static void dangle_saved_entry(struct scene *scene)
{
    struct key key = key_named(KEY_ENTRY, ROOT_INODE, "ghost");

    saved_put(scene->fs, &key,
              &(struct saved){
                  .snapshot = 1, .exists = true, .value = span_of((uint8_t[17]){[7] = 99}, 17)});
}

static void overlap_saved_extents(struct scene *scene)
{
    scene->file.number = number_in(1, scene->file.number);
    overlap_extents(scene);
}

static void lower_snapshot_counter(struct scene *scene)
{
    meta_set_counter(scene->meta, COUNTER_LAST_SNAPSHOT, 0);
}

/* A gap and a divergence need sequences of their own: see journal.c. */
static const struct fixture fixtures[] = {
    {PROBLEM_BACKEND_MISSING, .on_disks = unmount_backend, .beyond_mending = true},
    {PROBLEM_BACKEND_BLANK, .on_disks = wipe_backend},
    {PROBLEM_BACKEND_FOREIGN, .on_disks = fill_backend_with_strangers, .beyond_mending = true},
    {PROBLEM_LABEL_DAMAGED, .on_disks = rot_label},
    {PROBLEM_LABEL_DAMAGED, .on_disks = delete_label},
    {PROBLEM_JOURNAL_DAMAGED, .on_disks = rot_log},
    {PROBLEM_JOURNAL_BEHIND, .on_disks = delete_checkpoint},
    {PROBLEM_RECORD_MALFORMED, .in_records = garble_inode},
    {PROBLEM_RECORD_MALFORMED, .in_records = garble_entry, .rescued_as = "#2"},
    {PROBLEM_RECORD_MALFORMED, .in_records = garble_listed_loss},
    {PROBLEM_RECORD_MALFORMED, .in_records = garble_void_range},
    {PROBLEM_INODE_MISSING, .in_records = lose_directory_inode},
    {PROBLEM_INODE_MISSING, .in_records = lose_root},
    {PROBLEM_INODE_MISSING, .in_records = retype_inode, .rescued_as = "#6"},
    {PROBLEM_COUNTER_LOW, .in_records = lower_counters},
    {PROBLEM_ENTRY_DANGLING, .in_records = dangle_entry},
    {PROBLEM_ENTRY_WRONG, .in_records = mistype_entry},
    {PROBLEM_DIRECTORY_LINKED_TWICE, .in_records = link_directory_twice},
    {PROBLEM_PARENT_WRONG, .in_records = misdirect_parent},
    {PROBLEM_LINK_COUNT, .in_records = zero_link_count},
    {PROBLEM_ORPHAN, .in_records = orphan_file, .rescued_as = "#2"},
    {PROBLEM_ORPHAN, .in_records = close_a_loop},
    {PROBLEM_RECORD_OWNERLESS, .in_records = leave_attribute},
    {PROBLEM_TARGET_MISSING, .in_records = lose_target},
    {PROBLEM_EXTENT_OVERLAP, .in_records = overlap_extents},
    {PROBLEM_EXTENT_PAST_END, .in_records = shrink_size},
    {PROBLEM_SPACE_ACCOUNT, .in_records = miscount_bytes},
    {PROBLEM_SNAPSHOT_MISSING, .in_records = garble_snapshot, .in_snapshot = true},
    {PROBLEM_RECORD_MALFORMED, .in_records = garble_saved_record, .in_snapshot = true},
    {PROBLEM_INODE_MISSING, .in_records = lose_saved_inode, .in_snapshot = true},
    {PROBLEM_ENTRY_DANGLING, .in_records = dangle_saved_entry, .in_snapshot = true},
    {PROBLEM_EXTENT_OVERLAP, .in_records = overlap_saved_extents, .in_snapshot = true},
    {PROBLEM_COUNTER_LOW, .in_records = lower_snapshot_counter, .in_snapshot = true},
    {PROBLEM_SHARD_MISSING, .on_disks = delete_shard},
    {PROBLEM_SHARD_CORRUPT, .on_disks = rot_parity},
    {PROBLEM_SHARD_CORRUPT, .on_disks = rot_footer},
    {PROBLEM_DATA_LOST, .on_disks = delete_three_shards, .beyond_mending = true},
    {PROBLEM_STRAY_FILE, .on_disks = add_strays},
};

static struct rig damaged_pool(const struct fixture *fixture)
{
    struct scene scene = {.rig = rig_standard()};
    struct rig *rig = &scene.rig;

    rig_write(rig, "file", SIZE, 1);
    uint64_t link = rig_make(rig, ROOT_INODE, "link", S_IFLNK),
             dir = rig_make(rig, ROOT_INODE, "dir", S_IFDIR | 0755);
    uint64_t inner = rig_make(rig, dir, "inner", S_IFDIR | 0755),
             file = rig_find(rig, ROOT_INODE, "file");
    rig_seal(rig);
    rig_repair(rig);
    scene.fs = rig->fs;
    scene.meta = rig->pool->meta;
    mutex_lock(&scene.meta->lock);
    assert_ok(inode_get(scene.fs, file, &scene.file) | inode_get(scene.fs, link, &scene.link) |
              inode_get(scene.fs, dir, &scene.dir) | inode_get(scene.fs, inner, &scene.inner));
    mutex_unlock(&scene.meta->lock);
    if (fixture->in_snapshot)
        assert_ok(rig_take_snapshot(rig, "kept") || fs_unlink(rig->fs, ROOT_INODE, "file"));
    mutex_lock(&scene.meta->lock);
    if (fixture->in_records)
        fixture->in_records(&scene);
    mutex_unlock(&scene.meta->lock);
    rig_close(rig);
    if (fixture->on_disks)
        fixture->on_disks(rig);
    return scene.rig;
}

static uint64_t all_changes(struct rig *rig)
{
    uint64_t changes = 0;

    for (unsigned device = 0; device < 7; device++)
        changes += sim_counts(rig->sim, device).changes;
    return changes;
}

static void is_found_and_mended(void **state)
{
    const struct fixture *fixture = *state;
    struct rig rig = damaged_pool(fixture);
    uint64_t changes = all_changes(&rig);
    struct check_result found = rig_check(&rig, (struct check_options){0});

    assert_true(found.report.counts[fixture->kind] > 0);
    assert_true(found.left > 0 && !found.fixed);
    assert_int_equal(all_changes(&rig), changes);

    struct check_result mended = rig_check(&rig, (struct check_options){.mend = true});
    assert_int_equal(mended.left > 0, fixture->beyond_mending);
    assert_true(mended.fixed || fixture->beyond_mending);
    if (!fixture->beyond_mending)
        rig_require_clean(&rig);
    rig_open(&rig);
    if (fixture->in_snapshot)
        assert_ok(rig_roll_back(&rig, fixture->kind == PROBLEM_SNAPSHOT_MISSING ? "recovered-1"
                                                                                : "kept"));
    if (fixture->rescued_as)
        assert_ok(fs_rename(rig.fs, &(struct caller){0}, rig_find(&rig, ROOT_INODE, "lost+found"),
                            fixture->rescued_as, ROOT_INODE, "file", 0));
    assert_int_equal(rig_holds(&rig, "file", SIZE, 1), fixture->kind != PROBLEM_DATA_LOST);
    report_free(&found.report);
    report_free(&mended.report);
    rig_free(&rig);
}

static void every_problem_has_a_fixture(void **state)
{
    for (size_t kind = 0; kind < PROBLEM_KINDS; kind++) {
        bool covered = kind == PROBLEM_JOURNAL_GAP || kind == PROBLEM_DIVERGED;
        for (size_t i = 0; i < COUNT_OF(fixtures); i++)
            covered |= fixtures[i].kind == kind;
        assert_true(covered);
    }
}

static void a_loss_that_is_accepted_becomes_holes_and_the_rest_stays(void **state)
{
    struct rig rig = damaged_pool(&(struct fixture){.on_disks = delete_three_shards});
    struct check_result result =
        rig_check(&rig, (struct check_options){.mend = true, .accept_loss = true});
    uint8_t *expected = seeded_bytes(1, SIZE), *found = xcalloc(SIZE, 1);

    assert_int_equal(result.left, 0);
    assert_int_equal(result.report.lost_files.count, 1);
    rig_require_clean(&rig);
    FOR_EACH_ITEM(range, result.report.lost_files.items[0].ranges) {
        assert_true(range->offset + range->length < SIZE * 3 / 7 + 4096);
        memset(expected + range->offset, 0, range->length);
    }
    rig_set_absent(&rig, SHARD(3) | SHARD(4));
    rig_open(&rig);
    assert_int_equal(fs_read(rig.fs, rig_find(&rig, ROOT_INODE, "file"), NULL, 0, SIZE, found),
                     SIZE);
    assert_int_equal(memcmp(found, expected, SIZE), 0);
    free(expected);
    free(found);
    report_free(&result.report);
    rig_free(&rig);
}

/* A hole must never be there unannounced. */
static void cut_power_while_accepting(struct sim *sim, const char *path, void *context)
{
    struct rig crashed =
        rig_on(context, sim_after_power_cut(sim, &(struct random){sim_counts(sim, 0).changes}));
    uint8_t *bytes = xcalloc(SIZE, 1);

    REQUIRE(!rig_try_open(&crashed, POOL_READ), "%s", crashed.why.text);
    bool has_holes =
        fs_read(crashed.fs, rig_find(&crashed, ROOT_INODE, "file"), NULL, 0, SIZE, bytes) == SIZE;
    REQUIRE(has_holes == (LOCKED(&crashed, loss_list_count(crashed.pool)) == 1),
            "the holes and the list disagree after a crash at %s", path);
    free(bytes);
    rig_free(&crashed);
}

static void a_loss_is_listed_by_the_commit_that_accepts_it(void **state)
{
    struct rig rig = damaged_pool(&(struct fixture){.on_disks = delete_three_shards});

    sim_before_each_change(rig.sim, cut_power_while_accepting, &rig);
    struct check_result result =
        rig_check(&rig, (struct check_options){.mend = true, .accept_loss = true});
    sim_before_each_change(rig.sim, NULL, NULL);
    rig_open(&rig);
    rig_checkpoint(&rig);
    rig_reopen(&rig);
    assert_int_equal(LOCKED(&rig, loss_list_count(rig.pool)), 1);
    assert_ok(LOCKED(&rig, loss_list_clear(rig.pool)));
    assert_int_equal(LOCKED(&rig, loss_list_count(rig.pool)), 0);
    report_free(&result.report);
    rig_free(&rig);
}

static void the_check_at_boot_reads_no_data_and_lets_a_late_disk_be(void **state)
{
    struct rig rig = damaged_pool(&(struct fixture){.on_disks = unmount_backend});
    uint64_t changes = all_changes(&rig);
    struct check_result result =
        rig_check(&rig, (struct check_options){.mend = true, .at_boot = true});

    assert_int_equal(result.left, 0);
    assert_int_equal(sim_counts(rig.sim, 0).read_bytes, 0);
    assert_int_equal(all_changes(&rig), changes);
    report_free(&result.report);
    rig_free(&rig);
}

int main(void)
{
    struct CMUnitTest tests[4 + COUNT_OF(fixtures)] = {
        cmocka_unit_test(a_loss_is_listed_by_the_commit_that_accepts_it),
        cmocka_unit_test(every_problem_has_a_fixture),
        cmocka_unit_test(a_loss_that_is_accepted_becomes_holes_and_the_rest_stays),
        cmocka_unit_test(the_check_at_boot_reads_no_data_and_lets_a_late_disk_be),
    };

    for (size_t i = 0; i < COUNT_OF(fixtures); i++)
        tests[4 + i] =
            (struct CMUnitTest){problem_types[fixtures[i].kind].code, is_found_and_mended,
                                .initial_state = (void *)&fixtures[i]};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
