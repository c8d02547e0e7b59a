/* The index on a disk that fails in every way: invariant 22. */
#include "base/clock.h"
#include "base/thread.h"
#include "index/pages.h"
#include "pool/cache.h"
#include "pool/shortage.h"
#include "support/model.h"
#include "support/stories.h"
#include "upkeep/cross_check.h"
#include "upkeep/scrub.h"

#define FILES 600 /* Enough for some dozens of pages. */

enum harm {
    FLIPPED_BIT,
    ZEROED_PAGE,
    STALE_PAGE,
    UNREADABLE_PAGE,
    HARMS
};

struct scene {
    struct rig rig;
    struct model model;
    struct buffer older; /* The file of pages, two saves ago. */
};

static char *path_of(const struct rig *rig, const char *suffix)
{
    return xasprintf("%s/galloper-%s.%s", rig->settings.index_dir,
                     id_format(&rig->settings.pool).text, suffix);
}

static struct buffer load(struct rig *rig, const char *suffix)
{
    struct disk *disk = sim_disk(rig->sim);
    char *path = path_of(rig, suffix);
    struct buffer bytes = {0};
    size_t size = sim_file_size(rig->sim, path);
    int file = disk->open(disk, path, DISK_READ);

    assert_int_equal(disk->read(disk, file, buffer_extend(&bytes, size), size, 0), size);
    assert_ok(disk->close(disk, file));
    free(path);
    return bytes;
}

static void overwrite(struct rig *rig, const char *suffix, enum disk_mode mode, struct span bytes,
                      uint64_t offset)
{
    struct disk *disk = sim_disk(rig->sim);
    char *path = path_of(rig, suffix);
    int file = disk->open(disk, path, mode);

    assert_int_equal(disk->write(disk, file, bytes.data, bytes.size, offset), bytes.size);
    assert_ok(disk->close(disk, file));
    free(path);
}

static void write_files(struct rig *rig, unsigned every, uint64_t round)
{
    for (unsigned i = 0; i < FILES; i += every) {
        char name[16];
        snprintf(name, sizeof(name), "f%u", i);
        rig_write(rig, name, 100, i + (i % 3 ? 0 : round));
    }
}

static void require_files(struct rig *rig, uint64_t round)
{
    for (unsigned i = 0; i < FILES; i++) {
        char name[16];
        snprintf(name, sizeof(name), "f%u", i);
        REQUIRE(rig_holds(rig, name, 100, i + (i % 3 ? 0 : round)), "%s is wrong", name);
    }
}

static void work(struct scene *scene, unsigned steps)
{
    while (steps-- > 0)
        assert_ok(model_step(&scene->model, &scene->rig));
}

static struct rig small_rig(void)
{
    struct rig rig = rig_draft("rs:2,1", 0, 64 * MIB);

    rig.options.tick = 3600 * SECOND;
    rig_format(&rig);
    rig_open(&rig);
    return rig;
}

/* Closed, with an index that was saved three times. */
static struct scene scene_new(void)
{
    struct scene scene = {.rig = small_rig()};

    write_files(&scene.rig, 1, 0);
    rig_reopen(&scene.rig);
    scene.older = load(&scene.rig, "pages");
    write_files(&scene.rig, 3, 1);
    rig_reopen(&scene.rig);
    write_files(&scene.rig, 3, 2);
    rig_close(&scene.rig);
    return scene;
}

static void cross_check(struct rig *rig)
{
    mutex_lock(&rig->pool->meta->lock);
    cross_check_index(rig->pool);
    mutex_unlock(&rig->pool->meta->lock);
}

/* Whatever was wrong in the index would be in the checkpoint now, or would have freed a shard. */
static void require_unharmed(struct rig *rig, uint64_t round)
{
    require_files(rig, round);
    rig_compact(rig);
    rig_checkpoint(rig);
    rig_close(rig);
    rig_require_clean(rig);
    rig->options.index_mode = INDEX_IN_MEMORY;
    rig_open(rig);
    require_files(rig, round);
}

static void harm_page(struct rig *rig, const struct buffer *older, enum harm harm, uint64_t offset)
{
    static const uint8_t zeros[PAGE_BYTES];
    char *path = path_of(rig, "pages");

    if (harm == FLIPPED_BIT)
        sim_flip(rig->sim, path, offset + PAGE_BYTES - 5);
    else if (harm == UNREADABLE_PAGE)
        sim_make_unreadable(rig->sim, path, offset);
    else
        overwrite(rig, "pages", DISK_WRITE,
                  span_of(harm == STALE_PAGE && offset < older->size ? older->data + offset : zeros,
                          PAGE_BYTES),
                  offset);
    free(path);
}

/* Some are met by the mount, and the rest in the middle of changes that are not committed yet. */
static void any_page_may_be_flipped_zeroed_stale_or_unreadable(void **state)
{
    struct scene scene = scene_new();
    struct buffer pages = load(&scene.rig, "pages");
    uint64_t at_mount = 0, later[HARMS] = {0};

    for (uint64_t number = 0; number < pages.size / PAGE_BYTES; number += test_sample()) {
        struct scene copy = {.rig = rig_on(&scene.rig, sim_after_kill(scene.rig.sim))};
        harm_page(&copy.rig, &scene.older, (enum harm)(number % HARMS), number * PAGE_BYTES);
        if (number / HARMS % 2)
            rig_act_large(&copy.rig);
        rig_open(&copy.rig);
        uint64_t faults = rig_index_faults(&copy.rig);
        model_start(&copy.model, &copy.rig, 0, test_seed() + number, 50 * KIB);
        work(&copy, 10);
        write_files(&copy.rig, 3, 3);
        require_files(&copy.rig, 3);
        assert_ok(model_sync(&copy.model, &copy.rig));
        model_verify(&copy.model, &copy.rig, model_bounds(&copy.model));
        at_mount += faults;
        later[number % HARMS] += rig_index_faults(&copy.rig) - faults;
        cross_check(&copy.rig);
        assert_true(rig_index_faults(&copy.rig) <= 1);
        require_unharmed(&copy.rig, 3);
        model_free(&copy.model);
        rig_free(&copy.rig);
    }
    /* Only the whole run, on the plain build, is sure to meet every case. */
    for (size_t harm = 0; test_sample() == 1 && harm < HARMS; harm++)
        assert_true(at_mount > 0 && later[harm] > 0);
    buffer_free(&pages);
    buffer_free(&scene.older);
    rig_free(&scene.rig);
}

static struct {
    struct disk plain;
    uint64_t calls, failing;
    int error; /* With 0, a write is lost. */
    int files[SIM_DEVICES * 32];
} fault;

static bool strikes(int file)
{
    return fault.files[file] && fault.calls++ == fault.failing;
}

static int faulty_open(struct disk *disk, const char *path, enum disk_mode mode)
{
    int file = fault.plain.open(disk, path, mode);

    if (file >= 0 && (size_t)file < COUNT_OF(fault.files))
        fault.files[file] = mode == DISK_OWN;
    return file;
}

static ssize_t faulty_read(struct disk *disk, int file, void *data, size_t size, uint64_t offset)
{
    return strikes(file) && fault.error == EIO ? -EIO
                                               : fault.plain.read(disk, file, data, size, offset);
}

static ssize_t faulty_write(struct disk *disk, int file, const void *data, size_t size,
                            uint64_t offset)
{
    return !strikes(file) ? fault.plain.write(disk, file, data, size, offset)
           : fault.error  ? -fault.error
                          : (ssize_t)size;
}

static int faulty_sync(struct disk *disk, int file)
{
    return strikes(file) ? -fault.error : fault.plain.sync(disk, file);
}

/* Returns whether it came as far as that call. */
static bool run_with_fault(const struct rig *original, int error, uint64_t call, uint64_t *noticed)
{
    struct rig rig = rig_on(original, sim_after_kill(original->sim));
    struct disk *disk = sim_disk(rig.sim);

    fault = (__typeof__(fault)){.plain = *disk, .failing = call, .error = error};
    disk->open = faulty_open;
    disk->read = faulty_read;
    disk->write = faulty_write;
    disk->sync = faulty_sync;
    rig_open(&rig);
    write_files(&rig, 3, 3);
    *noticed += rig_index_faults(&rig);
    rig_reopen(&rig);
    require_files(&rig, 3);
    *noticed += rig_index_faults(&rig);
    bool struck = fault.calls > call;
    fault.failing = UINT64_MAX;
    require_unharmed(&rig, 3);
    rig_free(&rig);
    return struck;
}

static void any_call_may_fail_and_any_write_may_be_lost(void **state)
{
    static const int errors[] = {0, EIO, ENOSPC};
    struct scene scene = scene_new();
    uint64_t noticed[COUNT_OF(errors)] = {0};

    for (uint64_t call = 0; run_with_fault(&scene.rig, errors[call % 3], call, &noticed[call % 3]);
         call += test_sample())
        continue;
    assert_true(test_sample() > 1 || (noticed[0] > 0 && noticed[1] > 0));
    assert_int_equal(noticed[2], 0); /* A page that was refused is kept, and is no damage. */
    buffer_free(&scene.older);
    rig_free(&scene.rig);
}

static void cut_power(struct sim *sim, const char *path, void *context)
{
    static struct random random;
    static unsigned calls;

    if (calls++ % test_sample())
        return;
    struct rig rig = rig_on(context, sim_after_power_cut(sim, &random));

    rig_open(&rig);
    require_files(&rig, 3);
    REQUIRE(!rig_index_faults(&rig), "a power cut before %s damaged the saved index", path);
    rig_free(&rig);
}

static void a_power_cut_at_any_call_of_a_save_leaves_a_good_index(void **state)
{
    struct scene scene = scene_new();

    rig_act_large(&scene.rig);
    rig_open(&scene.rig);
    write_files(&scene.rig, 3, 3);
    rig_sync(&scene.rig);
    uint64_t calls = sim_counts(scene.rig.sim, SIM_INDEX_DEVICE).changes;
    sim_before_each_change(scene.rig.sim, cut_power, &scene.rig);
    assert_true(LOCKED(&scene.rig, cache_save(scene.rig.pool)));
    sim_before_each_change(scene.rig.sim, NULL, NULL);
    assert_true(sim_counts(scene.rig.sim, SIM_INDEX_DEVICE).changes > calls + 10);
    buffer_free(&scene.older);
    rig_free(&scene.rig);
}

static struct index *open_alone(struct sim *sim)
{
    return index_open(&(struct index_place){INDEX_KEPT, sim_disk(sim), "/d0", {{1}}, NULL});
}

static void change_all_and_save(struct index *index, uint64_t value)
{
    for (uint64_t number = 0; number < FILES; number++) {
        struct key key = key_numbered(KEY_INODE, number);
        index_put(index, key_span(&key), KEY_OF(value));
    }
    struct index_image *image = index_take_image(index);
    index_image_end(index, image, index_image_save(image, &(struct stamp){0}));
}

static void cut_power_and_read_all(struct sim *sim, const char *path, void *random)
{
    for (int cuts = 0; cuts < 8; cuts++) {
        struct sim *after = sim_after_power_cut(sim, random);
        struct index *index = open_alone(after);
        for (struct scan scan = scan_under(key_of(KEY_INODE)); scan_next(index, &scan);)
            continue;
        REQUIRE(!index_health(index).faults && !index_error(index),
                "a kill, and a power cut before %s, damaged the saved index", path);
        index_close(index);
        sim_free(after);
    }
}

static void kill_and_go_on(struct sim *sim, const char *path, void *random)
{
    struct sim *after = sim_after_kill(sim);

    sim_before_each_change(after, cut_power_and_read_all, random);
    struct index *index = open_alone(after);
    change_all_and_save(index, 3);
    index_close(index);
    sim_free(after);
}

/* What a killed process renamed or removed looks done to the next one, and is not durable. */
static void so_does_one_that_follows_a_kill(void **state)
{
    struct sim *sim = sim_new(1024 * MIB);
    struct index *index = open_alone(sim);

    change_all_and_save(index, 1);
    sim_before_each_change(sim, kill_and_go_on, &(struct random){test_seed()});
    change_all_and_save(index, 2);
    index_empty(index);
    sim_before_each_change(sim, NULL, NULL);
    index_close(index);
    sim_free(sim);
}

static bool has_resumed(struct rig *rig)
{
    return LOCKED(rig, index_stamp(rig->pool->meta->index)) != NULL;
}

static struct index_health health_of(struct rig *rig)
{
    return LOCKED(rig, index_health(rig->pool->meta->index));
}

static void what_a_full_disk_refuses_stays_in_memory_until_there_is_room(void **state)
{
    struct rig rig = small_rig();

    rig_close(&rig);
    sim_wipe(rig.sim, SIM_INDEX_DEVICE);
    sim_set_size(rig.sim, SIM_INDEX_DEVICE, 64 * KIB);
    rig_open(&rig);
    write_files(&rig, 1, 0);
    assert_true(health_of(&rig).bytes_in_memory > 0);
    assert_int_equal(rig_health(&rig).shortage, SHORT_OF_INDEX);
    assert_false(LOCKED(&rig, cache_save(rig.pool)));
    sim_set_size(rig.sim, SIM_INDEX_DEVICE, 1024 * MIB);
    assert_true(LOCKED(&rig, cache_save(rig.pool)));
    assert_int_equal(health_of(&rig).bytes_in_memory, 0);
    rig_reopen(&rig);
    assert_true(has_resumed(&rig));
    require_unharmed(&rig, 0);
    rig_free(&rig);
}

static void a_disk_that_cannot_be_read_is_given_up_for_memory(void **state)
{
    struct scene scene = scene_new();

    rig_open(&scene.rig);
    sim_set_faults(scene.rig.sim, SIM_INDEX_DEVICE,
                   (struct sim_faults){.read_error = EIO, .write_error = EIO});
    write_files(&scene.rig, 3, 3);
    assert_true(rig_index_faults(&scene.rig) > 0);
    assert_int_equal(health_of(&scene.rig).trouble, -EIO);
    require_unharmed(&scene.rig, 3);
    buffer_free(&scene.older);
    rig_free(&scene.rig);
}

static void with_no_journal_to_refill_it_from_nothing_wrong_is_read_or_written(void **state)
{
    struct scene scene = scene_new();
    struct rig *rig = &scene.rig;
    struct fs_entry entry;

    rig->settings.io_timeout = rig->settings.wake_timeout = SECOND;
    rig->options.tick = 100 * MILLISECOND;
    rig_open(rig);
    rig_set_faults(rig, FIRST_SHARDS(SIM_DEVICES), (struct sim_faults){.read_error = EIO});
    assert_fails(fs_lookup(rig->fs, ROOT_INODE, "f300", &entry), EIO);
    rig_set_faults(rig, FIRST_SHARDS(SIM_DEVICES), (struct sim_faults){0});
    assert_fails(rig_try_write(rig, "f1", 10, 0), EIO);
    assert_fails(fs_sync(rig->fs), EIO);
    rig_kill(rig);
    rig->settings.io_timeout = 600 * SECOND;
    rig_open(rig);
    require_unharmed(rig, 2);
    buffer_free(&scene.older);
    rig_free(rig);
}

/* Without the index, as another host or version 0.1.0 does. */
static void write_behind_its_back(struct rig *rig, uint64_t round, bool with_checkpoint)
{
    rig->options.index_mode = INDEX_IN_MEMORY;
    rig_open(rig);
    write_files(rig, 3, round);
    assert_ok(fs_rename(rig->fs, &(struct caller){0}, ROOT_INODE, "f1", ROOT_INODE, "f2",
                        RENAME_EXCHANGE));
    rig_write(rig, "f1", 100, 1);
    rig_write(rig, "f2", 100, 2);
    rig_compact(rig);
    if (with_checkpoint)
        rig_checkpoint(rig);
    rig_close(rig);
    rig->options.index_mode = INDEX_KEPT;
}

static void an_older_index_is_caught_up_or_else_thrown_away(void **state)
{
    for (unsigned way = 0; way < 4; way++) {
        struct scene scene = scene_new();
        rig_open(&scene.rig);
        rig_checkpoint(&scene.rig);
        rig_close(&scene.rig);
        write_behind_its_back(&scene.rig, 3, way % 2);
        if (way / 2)
            rig_act_large(&scene.rig);
        rig_open(&scene.rig);
        assert_int_equal(has_resumed(&scene.rig), way % 2 == 0);
        cross_check(&scene.rig);
        assert_int_equal(rig_index_faults(&scene.rig), 0);
        require_unharmed(&scene.rig, 3);
        buffer_free(&scene.older);
        rig_free(&scene.rig);
    }
}

static void put_index_of(struct rig *from, struct rig *to)
{
    static const char *const suffixes[] = {"pages", "state"};

    for (size_t i = 0; i < COUNT_OF(suffixes); i++) {
        struct buffer bytes = load(from, suffixes[i]);
        overwrite(to, suffixes[i], DISK_CREATE, buffer_span(&bytes), 0);
        buffer_free(&bytes);
    }
}

static void an_index_of_another_history_a_later_state_or_another_pool_is_not_believed(void **state)
{
    struct scene scene = scene_new(), stranger = scene_new();
    struct rig later = rig_on(&scene.rig, sim_after_kill(scene.rig.sim)),
               sibling = rig_on(&scene.rig, sim_after_kill(scene.rig.sim));

    rig_open(&later);
    rig_write(&later, "f0", 100, 7);
    rig_close(&later);
    /* With commits of the same numbers. */
    rig_open(&sibling);
    rig_write(&sibling, "other", 100, 8);
    rig_close(&sibling);
    struct rig *pairs[][2] = {
        {&later, &sibling}, {&later, &scene.rig}, {&scene.rig, &stranger.rig}};
    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        put_index_of(pairs[i][0], pairs[i][1]);
        rig_open(pairs[i][1]);
        assert_false(has_resumed(pairs[i][1]));
        require_files(pairs[i][1], 2);
        rig_close(pairs[i][1]);
    }
    buffer_free(&scene.older);
    buffer_free(&stranger.older);
    rig_free(&later);
    rig_free(&sibling);
    rig_free(&scene.rig);
    rig_free(&stranger.rig);
}

static void a_scrub_finds_an_index_that_is_wrong_with_good_checksums(void **state)
{
    struct scene scene = scene_new();
    struct rig *rig = &scene.rig;
    struct report report = {0};

    for (uint64_t kind = 0; kind < 3; kind++) {
        rig_open(rig);
        mutex_lock(&rig->pool->meta->lock);
        struct scan scan = scan_under(key_of(kind ? KEY_COOKIE : KEY_EXTENT));
        assert_true(scan_next(rig->pool->meta->index, &scan));
        if (kind == 2)
            rig->fs->inodes++;
        else
            index_delete(rig->pool->meta->index, key_span(&scan.key));
        assert_ok(scrub_now(rig->pool, &report));
        mutex_unlock(&rig->pool->meta->lock);
        assert_int_equal(rig_index_faults(rig), 1);
        assert_int_equal(rig->fs->inodes, FILES + 1);
        require_files(rig, 2);
        rig_close(rig);
    }
    report_free(&report);
    buffer_free(&scene.older);
    rig_free(rig);
}

static uint64_t journal_bytes_read(struct rig *rig)
{
    uint64_t bytes = 0;

    for (unsigned device = 0; device < 3; device++)
        bytes += sim_counts(rig->sim, device).journal_read_bytes;
    return bytes;
}

static void a_mount_reads_only_the_journals_ends_or_without_an_index_one_checkpoint(void **state)
{
    struct scene scene = scene_new();
    struct rig *rig = &scene.rig;

    rig_open(rig);
    rig_checkpoint(rig);
    uint64_t size = rig->pool->meta->checkpoint.bytes;
    rig_close(rig);
    rig_act_large(rig);
    for (unsigned copies = 0; copies < 2; copies++) {
        rig_kill(rig);
        if (copies > 0)
            sim_wipe(rig->sim, SIM_INDEX_DEVICE);
        rig_open(rig);
        assert_in_range(journal_bytes_read(rig), copies * size, copies * size + size / 4);
    }

    /* It still takes each record from any copy that has it. */
    rig_kill(rig);
    sim_wipe(rig->sim, SIM_INDEX_DEVICE);
    for (unsigned device = 0; device < 3; device++) {
        disk_listing found = sim_find(rig->sim, device, ".checkpoint");
        const char *path = found.items[0].name;
        sim_flip(rig->sim, path, (sim_file_size(rig->sim, path) - 1) * device / 2);
        disk_listing_free(&found);
    }
    rig_open(rig);
    require_files(rig, 2);
    buffer_free(&scene.older);
    rig_free(rig);
}

static void of_each_older_log_a_mount_reads_only_the_last_commit(void **state)
{
    struct scene scene = scene_new();
    struct rig *rig = &scene.rig;
    uint64_t least = UINT64_MAX;

    for (uint64_t round = 3; round <= 8; round++) {
        rig_open(rig);
        uint64_t before = rig->pool->meta->committed_bytes;
        write_files(rig, 3, round);
        rig_sync(rig);
        least = MIN(least, rig->pool->meta->committed_bytes - before);
        rig_close(rig);
    }
    rig_open(rig);
    rig_reopen(rig);
    rig_close(rig);
    rig_act_large(rig);
    rig_kill(rig);
    rig_open(rig);
    assert_in_range(journal_bytes_read(rig), 1, least);
    require_files(rig, 8);
    buffer_free(&scene.older);
    rig_free(rig);
}

static void a_mount_reads_no_padding_of_a_log_that_was_closed(void **state)
{
    struct scene scene = scene_new();
    struct rig *rig = &scene.rig;

    rig_open(rig);
    rig_checkpoint(rig);
    uint64_t padding = story_pad_logs(rig);
    rig_close(rig);
    rig_act_large(rig);
    rig_kill(rig);
    rig_open(rig);
    assert_in_range(journal_bytes_read(rig), 1, padding);
    buffer_free(&scene.older);
    rig_free(rig);
}

static void a_mount_does_not_read_the_large_commit_before_a_padded_logs_cut(void **state)
{
    struct scene scene = scene_new();
    struct rig *rig = &scene.rig;

    rig_open(rig);
    rig_checkpoint(rig);
    story_pad_logs(rig);
    rig_compact(rig);
    uint64_t before = LOCKED(rig, rig->pool->meta->committed_bytes);
    for (unsigned i = 0; i < FILES / 3; i++) { /* Empty, or a commit would follow to seal them. */
        char name[16];
        snprintf(name, sizeof(name), "new%u", i);
        rig_write(rig, name, 0, i);
    }
    rig_sync(rig);
    uint64_t large = LOCKED(rig, rig->pool->meta->committed_bytes) - before;
    rig_reopen(rig);
    rig_reopen(rig);
    rig_close(rig);
    rig_act_large(rig);
    rig_kill(rig);
    rig_open(rig);
    assert_in_range(journal_bytes_read(rig), 1, large);
    require_files(rig, 2);
    buffer_free(&scene.older);
    rig_free(rig);
}

/* One index takes each change at once, and the other lets them pile up. */
static void changes_in_bulk_come_out_as_they_do_one_by_one(void **state)
{
    struct index_place place = {.mode = INDEX_IN_MEMORY};
    struct index *single = index_open(&place), *bulk = index_open(&place);
    struct random random = {test_seed()};
    uint8_t *bytes = seeded_bytes(1, 4 * KIB);

    for (uint64_t i = 0; i < 20000; i++) {
        bool is_new = random_below(&random, 40), deletes = !is_new && random_below(&random, 3) == 0;
        struct key key = key_numbered(i % 5000 < 4000 ? KEY_INODE : KEY_NAMELESS,
                                      is_new ? i : random_below(&random, i + 1));
        struct span value =
            span_of(bytes + i % KIB, random_below(&random, random_below(&random, 50) ? 99 : 2000));
        for (struct index *index = single; index; index = index == single ? bulk : NULL)
            if (deletes)
                index_delete(index, key_span(&key));
            else
                index_put(index, key_span(&key), value);
        assert_false(index_tidy(single));
    }
    for (enum key_kind kind = KEY_INODE; kind; kind = kind == KEY_INODE ? KEY_NAMELESS : 0) {
        struct scan wanted = scan_under(key_of(kind)), found = wanted;
        while (scan_next(single, &wanted)) {
            assert_true(scan_next(bulk, &found));
            assert_true(span_equal(key_span(&wanted.key), key_span(&found.key)));
            assert_true(span_equal(wanted.value, found.value));
        }
        assert_true(wanted.started && !scan_next(bulk, &found));
    }
    assert_int_equal(index_bytes(bulk), index_bytes(single));
    index_close(single);
    index_close(bulk);
    free(bytes);
}

/* Mostly of inodes, among keys that only look so, and their neighbours. */
static struct key key_near_inodes(struct random *random)
{
    static const uint64_t numbers[] = {0, 1, 2, 255, 256, INT64_MAX, 1ULL << 63, UINT64_MAX};
    bool is_odd = random_below(random, 2);
    struct key key = key_pair(is_odd ? KEY_INODE - 1 + random_below(random, 3) : KEY_INODE,
                              numbers[random_below(random, COUNT_OF(numbers))], 0);

    key.size = is_odd ? 1 + random_below(random, 10) : 9;
    return key;
}

struct nearest {
    struct span from, found;
    int direction;
    bool may_be_equal;
};

static void note_if_nearer(struct span key, void *value, void *context)
{
    struct nearest *nearest = context;
    int order = span_compare(key, nearest->from) * nearest->direction;

    if ((order > 0 || (!order && nearest->may_be_equal)) &&
        (!nearest->found.size || span_compare(key, nearest->found) * nearest->direction < 0))
        nearest->found = key;
}

static void keys_are_in_one_order_whichever_table_has_them(void **state)
{
    struct index *index = index_open(&(struct index_place){.mode = INDEX_IN_MEMORY});
    struct random random = {test_seed()};
    struct scan scan = scan_from(key_near_inodes(&random), 0);
    struct map model = {0};

    for (unsigned step = 0; step < 20000; step++) {
        struct key key = key_near_inodes(&random);
        unsigned choice = random_below(&random, 16);
        if (choice == 0) {
            index_put(index, key_span(&key), key_span(&key));
            map_put(&model, key_span(&key), &model);
        } else if (choice <= 2) {
            index_delete(index, key_span(&key));
            map_remove(&model, key_span(&key));
        } else if (choice <= 5) {
            scan = scan_from(key, random_below(&random, 2));
            scan.started = random_below(&random, 2);
        }
        bool is_back = random_below(&random, 8) == 0;
        struct nearest wanted = {
            key_span(&scan.key), {0}, is_back ? -1 : 1, is_back || !scan.started};
        map_each(&model, note_if_nearer, &wanted);
        bool exists =
            wanted.found.size && (!scan.prefix || wanted.found.data[0] == scan.key.bytes[0]);
        assert_int_equal((is_back ? scan_floor : scan_next)(index, &scan), exists);
        assert_true(!exists || (span_equal(key_span(&scan.key), wanted.found) &&
                                span_equal(scan.value, wanted.found)));
    }
    map_clear(&model, NULL);
    index_close(index);
}

static __typeof__(((struct disk *)NULL)->read) uncounted_read;
static size_t reads;

static ssize_t counted_read(struct disk *disk, int file, void *data, size_t size, uint64_t offset)
{
    reads++;
    return uncounted_read(disk, file, data, size, offset);
}

/* The leaves take four times the cache, and the pages above them a fifth of it. */
static void scattered_changes_leave_the_upper_pages_in_the_cache(void **state)
{
    enum {
        RECORDS = 300000,
        CHANGES = 12000
    };
    struct rig rig = rig_draft("rs:2,1", 0, 64 * MIB);
    struct disk *disk = sim_disk(rig.sim);
    struct random random = {1};
    static uint8_t versions[RECORDS], value[180];
    struct span found;

    sim_set_size(rig.sim, SIM_INDEX_DEVICE, 256 * MIB);
    struct index *index = index_open(&(struct index_place){
        .mode = INDEX_KEPT, .disk = disk, .directory = rig.settings.index_dir});
    uncounted_read = disk->read;
    disk->read = counted_read;
    for (size_t step = 0; step < RECORDS + 2 * CHANGES; step++) {
        uint64_t number = step < RECORDS ? step : random_below(&random, RECORDS);
        reads = step == RECORDS + CHANGES ? 0 : reads;
        struct key key = key_numbered(KEY_TARGET, number);
        value[0] = ++versions[number];
        index_put(index, key_span(&key), span_of(value, sizeof(value)));
    }
    assert_in_range(reads, CHANGES / 2, CHANGES * 7 / 8);
    for (uint64_t number = 0; number < RECORDS; number++) {
        struct key key = key_numbered(KEY_TARGET, number);
        assert_true(index_get(index, key_span(&key), &found));
        assert_int_equal(found.data[0], versions[number]);
    }
    index_close(index);
    rig_free(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(scattered_changes_leave_the_upper_pages_in_the_cache),
        cmocka_unit_test(keys_are_in_one_order_whichever_table_has_them),
        cmocka_unit_test(changes_in_bulk_come_out_as_they_do_one_by_one),
        cmocka_unit_test(any_page_may_be_flipped_zeroed_stale_or_unreadable),
        cmocka_unit_test(any_call_may_fail_and_any_write_may_be_lost),
        cmocka_unit_test(a_power_cut_at_any_call_of_a_save_leaves_a_good_index),
        cmocka_unit_test(so_does_one_that_follows_a_kill),
        cmocka_unit_test(what_a_full_disk_refuses_stays_in_memory_until_there_is_room),
        cmocka_unit_test(a_disk_that_cannot_be_read_is_given_up_for_memory),
        cmocka_unit_test(with_no_journal_to_refill_it_from_nothing_wrong_is_read_or_written),
        cmocka_unit_test(an_older_index_is_caught_up_or_else_thrown_away),
        cmocka_unit_test(an_index_of_another_history_a_later_state_or_another_pool_is_not_believed),
        cmocka_unit_test(a_scrub_finds_an_index_that_is_wrong_with_good_checksums),
        cmocka_unit_test(a_mount_reads_only_the_journals_ends_or_without_an_index_one_checkpoint),
        cmocka_unit_test(of_each_older_log_a_mount_reads_only_the_last_commit),
        cmocka_unit_test(a_mount_does_not_read_the_large_commit_before_a_padded_logs_cut),
        cmocka_unit_test(a_mount_reads_no_padding_of_a_log_that_was_closed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
