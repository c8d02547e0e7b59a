/* Running out of bytes, of inodes and of journal (invariant 21), and `auto` on any sizes. */
#include <linux/falloc.h>

#include "pool/precheck.h"
#include "store/space/outlook.h"
#include "store/space/tiers.h"
#include "support/rig.h"
#include "support/sim_state.h"
#include "upkeep/compact.h"
#include "upkeep/narrow.h"
#include "upkeep/widen.h"
#include "upkeep/workers.h"

#define MOST_FILES 4096
#define ROUNDS 10

struct filling {
    struct rig rig;
    struct random random;
    uint64_t sizes[SIM_DEVICES];
    unsigned backends, files;
    size_t lengths[MOST_FILES]; /* 0 for one that is gone. */
};

struct file_name {
    char text[16];
};

static struct file_name name_of(unsigned number)
{
    struct file_name name;

    snprintf(name.text, sizeof(name.text), "f%u", number);
    return name;
}

static void delete_file(struct filling *filling, unsigned number)
{
    assert_ok(fs_unlink(filling->rig.fs, ROOT_INODE, name_of(number).text));
    filling->lengths[number] = 0;
}

/* A file that does not fit is deleted again. */
static bool add_file(struct filling *filling, size_t length)
{
    unsigned number = filling->files++;

    assert_true(number < MOST_FILES);
    int error = rig_try_write(&filling->rig, name_of(number).text, length, number);
    filling->lengths[number] = error ? 0 : length;
    if (error)
        assert_fails(error, ENOSPC);
    if (error && rig_find(&filling->rig, ROOT_INODE, name_of(number).text))
        delete_file(filling, number);
    return !error;
}

/* Returns the bytes that it then holds. */
static uint64_t fill(struct filling *filling, bool churns)
{
    struct random *random = &filling->random;
    uint64_t held = 0;

    for (size_t most = 2 * MIB; most >= 128 * KIB;) {
        if (!add_file(filling, most / 8 + random_below(random, most - most / 8)))
            most /= 2;
        if (random_below(random, 2))
            rig_sync(&filling->rig);
        unsigned victim = (unsigned)random_below(random, filling->files);
        if (churns && filling->lengths[victim] && random_below(random, 5) == 0)
            delete_file(filling, victim);
    }
    rig_sync(&filling->rig);
    for (unsigned i = 0; i < filling->files; i++)
        held += filling->lengths[i];
    return held;
}

/* What the sizes allow, worked out apart from the code under test: slice by slice. */
static double allowed_by_sizes(const struct filling *filling)
{
    unsigned survive = filling->rig.settings.code.tolerance;
    double bytes = 0;

    for (uint64_t level = 0; level < 1024 * MIB; level += MIB) {
        unsigned width = 0;
        for (unsigned i = 0; i < filling->backends; i++)
            width += filling->sizes[i] > level;
        bytes += width > survive ? (double)spec_default_data(width, survive) * MIB : 0;
    }
    return bytes;
}

static void require_files(struct filling *filling)
{
    for (unsigned i = 0; i < filling->files; i++)
        if (filling->lengths[i])
            assert_true(rig_holds(&filling->rig, name_of(i).text, filling->lengths[i], i));
}

static void empty_and_finish(struct filling *filling)
{
    struct rig *rig = &filling->rig;

    require_files(filling);
    for (unsigned i = 0; i < filling->files; i++)
        if (filling->lengths[i])
            delete_file(filling, i);
    rig_sync(rig);
    rig_write(rig, "afterwards", 2 * MIB, 1);
    rig_repair(rig);
    rig_close(rig);
    rig_require_clean(rig);
    rig_free(rig);
    free(filling);
}

static struct filling *start_filling(const char *code, unsigned backends, const uint64_t *mebibytes,
                                     const uint64_t *inodes)
{
    struct filling *filling = xcalloc(1, sizeof(*filling));

    filling->rig = rig_draft(code, backends, 64 * MIB);
    filling->random.state = test_seed();
    filling->backends = backends;
    for (unsigned i = 0; i < backends; i++) {
        filling->sizes[i] = mebibytes[i] * MIB;
        sim_set_size(filling->rig.sim, i, filling->sizes[i]);
        sim_set_inodes(filling->rig.sim, i, inodes ? inodes[i] : 0);
    }
    rig_format(&filling->rig);
    rig_open(&filling->rig);
    workers_start(filling->rig.pool);
    return filling;
}

/* Punches, until refused, holes that each add a record and free nothing. */
static void fill_the_journal(struct filling *filling)
{
    struct rig *rig = &filling->rig;
    int error = 0;

    for (unsigned i = 0; !error && i < filling->files; i++) {
        uint64_t inode = filling->lengths[i] ? rig_find(rig, ROOT_INODE, name_of(i).text) : 0;
        for (uint64_t at = 1; !error && at + 1 < filling->lengths[i]; at += 2)
            error = fs_fallocate(rig->fs, inode, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, at, 1);
        if (inode)
            delete_file(filling, i);
    }
    assert_fails(error, ENOSPC);
    rig_sync(rig);
}

/* Another program takes every byte and inode that is left. */
static void take_the_rest(struct filling *filling)
{
    for (unsigned i = 0; i < filling->backends; i++)
        sim_set_size(filling->rig.sim, i, sim_counts(filling->rig.sim, i).used_bytes);
}

static void any_pool_uses_its_share_and_after_a_crash_can_be_emptied(void **state)
{
    struct random random = {test_seed()};

    for (unsigned round = 0; round < ROUNDS; round++) {
        unsigned backends = 2 + (unsigned)random_below(&random, 6);
        char code[] = {
            'a', 'u', 't', 'o', ':', backends > 3 && random_below(&random, 2) ? '2' : '1', 0};
        uint64_t sizes[SIM_DEVICES], inodes[SIM_DEVICES];
        bool few_inodes = random_below(&random, 2);
        for (unsigned i = 0; i < backends; i++) {
            sizes[i] = 24 + random_below(&random, 48);
            inodes[i] = few_inodes && random_below(&random, 2) ? 96 + random_below(&random, 64) : 0;
        }
        rig_draft_remote(round % 3 == 2 ? 20 * SECOND : 0);
        struct filling *filling = start_filling(code, backends, sizes, inodes);
        filling->random.state += round;
        double share = (double)fill(filling, random_below(&random, 2)) / allowed_by_sizes(filling);
        printf("# round %u: %u backends, %s, %.1f%%\n", round, backends, code, 100 * share);
        /* On disks this small the reserves alone take up to a tenth. */
        assert_true(share > 0.84);
        assert_int_not_equal(rig_health(&filling->rig).shortage, SHORT_OF_NOTHING);
        if (random_below(&random, 3) == 0)
            fill_the_journal(filling);
        rig_cut_power(&filling->rig, &random);
        if (random_below(&random, 2))
            take_the_rest(filling);
        rig_open(&filling->rig);
        workers_start(filling->rig.pool);
        empty_and_finish(filling);
    }
    rig_draft_remote(0);
}

static void small_synced_files_fill_disks_with_few_inodes(void **state)
{
    struct filling *filling =
        start_filling("auto:1", 3, (uint64_t[]){32, 32, 32}, (uint64_t[]){64, 64, 64});

    while (add_file(filling, 400 * KIB))
        rig_sync(&filling->rig);
    assert_true((double)(400 * KIB * filling->files) > 0.8 * allowed_by_sizes(filling));
    empty_and_finish(filling);
}

static void refuse_the_first_call_on_a_shard(struct sim *sim, const char *path, void *context)
{
    unsigned *calls = context;

    if (sim_device_number(path) == 0)
        sim->faults[0].write_error = strstr(path, "/shards/") && !(*calls)++ ? EPERM : 0;
}

/* sshfs says EPERM for a full disk, and a delete may have made room before we can look. */
static void a_disk_that_was_full_a_moment_ago_is_not_faulted(void **state)
{
    struct rig rig = rig_draft("rs:2,1", 3, 64 * MIB);
    unsigned calls = 0;

    rig_format(&rig);
    rig_open(&rig);
    rig_write(&rig, "early", 48 * MIB, 1);
    rig_seal(&rig);
    sim_set_size(rig.sim, 0, sim_counts(rig.sim, 0).used_bytes + 3 * MIB);
    rig_write(&rig, "late", 256 * KIB, 2);
    sim_before_each_change(rig.sim, refuse_the_first_call_on_a_shard, &calls);
    rig_seal(&rig);
    sim_before_each_change(rig.sim, NULL, NULL);
    assert_true(calls > 0);
    assert_int_equal(sim_count_files(rig.sim, 0, "/shards/"),
                     sim_count_files(rig.sim, 1, "/shards/"));
    assert_int_equal(rig_health(&rig).state, POOL_HEALTHY);
    rig_free(&rig);
}

static int (*real_sync_directory)(struct disk *, const char *);
static atomic_bool has_failed_a_sync;

static int fail_one_sync_of_shards(struct disk *disk, const char *path)
{
    if (sim_device_number(path) == 0 && strstr(path, "/shards") &&
        !atomic_exchange(&has_failed_a_sync, true))
        return -EIO;
    return real_sync_directory(disk, path);
}

static void watch_syncs(struct rig *rig)
{
    real_sync_directory = sim_disk(rig->sim)->sync_directory;
    has_failed_a_sync = true;
    sim_disk(rig->sim)->sync_directory = fail_one_sync_of_shards;
}

/* A second sync would succeed, though the first may have dropped the names. */
static void a_failed_sync_of_names_is_not_taken_for_a_full_disk(void **state)
{
    struct rig rig = rig_draft("rs:2,1", 3, 64 * MIB);

    rig_format(&rig);
    watch_syncs(&rig);
    rig_open(&rig);
    rig_write(&rig, "early", 48 * MIB, 1);
    rig_seal(&rig);
    sim_set_size(rig.sim, 0, sim_counts(rig.sim, 0).used_bytes + 3 * MIB);
    size_t before = sim_count_files(rig.sim, 0, "/shards/");
    rig_write(&rig, "late", 256 * KIB, 2);
    has_failed_a_sync = false;
    rig_seal(&rig);
    assert_true(has_failed_a_sync);
    assert_int_equal(sim_count_files(rig.sim, 0, "/shards/"), before);
    rig_cut_power(&rig, NULL);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "late", 256 * KIB, 2));
    rig_free(&rig);
}

static void a_directory_whose_name_failed_to_sync_is_made_afresh(void **state)
{
    struct rig rig = rig_draft("rs:2,1", 3, 64 * MIB);
    const struct write_order order = {
        .path = "shards/new/file", .create = true, .priority = JOB_STORE};

    rig_format(&rig);
    watch_syncs(&rig);
    rig_open(&rig);
    struct target target = LOCKED(&rig, member_target(rig.pool->meta->roster.members.items[0]));
    struct disk *disk = sim_disk(rig.sim);
    char *root = target_root(target), *directory = xasprintf("%s/shards/new", root);
    has_failed_a_sync = false;
    assert_fails(job_finish(request_write(target, &order)), EIO);
    assert_fails(disk->size(disk, directory, &(uint64_t){0}), ENOENT);
    assert_ok(job_finish(request_write(target, &order)));
    assert_ok(disk->size(disk, directory, &(uint64_t){0}));
    free(root);
    free(directory);
    rig_free(&rig);
}

static uint64_t reliefs;

static bool relieve_within_reason(void *pool, bool for_journal)
{
    assert_true(++reliefs < 400);
    return compact_under_pressure(pool, for_journal);
}

/* On full disks, a rewrite may keep promising room that it never gives. */
static void widening_comes_to_rest_on_disks_that_grew_and_filled(void **state)
{
    struct random random = {test_seed()};

    for (unsigned round = 0; round < 12; round++) {
        struct rig rig = rig_draft("auto:1", 4, 40 * MIB);
        uint64_t written = 0;
        int error = 0;

        rig.options.relieve = relieve_within_reason;
        sim_set_size(rig.sim, 2, 16 * MIB);
        sim_set_size(rig.sim, 3, 16 * MIB);
        rig_format(&rig);
        rig_open(&rig);
        rig_write(&rig, "early", 30 * MIB + random_below(&random, 20 * MIB), 1);
        rig_seal(&rig);
        for (unsigned i = 0; i < 4; i++)
            sim_set_size(rig.sim, i, (40 + random_below(&random, 8)) * MIB);
        for (reliefs = 0; !error; written++)
            error = rig_try_write(&rig, name_of((unsigned)written).text, MIB, written);
        assert_fails(error, ENOSPC);
        unsigned steps = 0;
        while (LOCKED(&rig, widen_step(rig.pool, steps % 2)))
            assert_true(++steps < 400);
        fflush(stdout);
        rig_free(&rig);
    }
}

static struct {
    void (*redirect)(void *context, struct redirection *items, size_t count);
    struct store *store;
    uint64_t least_available, most_used;
} watch;

static void look_and_redirect(void *context, struct redirection *items, size_t count)
{
    watch.least_available = MIN(watch.least_available, space_available(watch.store));
    watch.most_used = MAX(watch.most_used, space_used(watch.store));
    watch.redirect(context, items, count);
}

static void df_does_not_count_a_segment_and_its_wider_copy_both(void **state)
{
    struct rig rig = rig_draft("auto:1", 6, 400 * MIB);

    for (unsigned i = 2; i < 6; i++)
        sim_set_size(rig.sim, i, 64 * MIB);
    rig_format(&rig);
    rig_open(&rig);
    rig_write(&rig, "narrow", 60 * MIB, 1);
    rig_seal(&rig);
    for (unsigned i = 2; i < 6; i++)
        sim_set_size(rig.sim, i, 400 * MIB);
    rig_repair(&rig);
    mutex_lock(&rig.pool->meta->lock);
    watch.store = rig.pool->store;
    watch.redirect = watch.store->redirect;
    watch.store->redirect = look_and_redirect;
    for (bool more = true; more;) {
        uint64_t available = watch.least_available = space_available(watch.store);
        more = widen_step(rig.pool, false);
        /* A segment has 10 MiB. Padding the logs may really take a quarter MiB from each disk. */
        assert_true(watch.least_available > available - 2 * MIB);
    }
    mutex_unlock(&rig.pool->meta->lock);
    assert_int_equal(watch.most_used, 60 * MIB);
    rig_free(&rig);
}

static void a_member_leaves_an_automatic_pool_though_every_segment_is_on_all(void **state)
{
    struct filling *filling = start_filling("auto:1", 4, (uint64_t[]){48, 48, 48, 48}, NULL);
    struct rig *rig = &filling->rig;

    for (unsigned i = 0; i < 30; i++)
        assert_true(add_file(filling, 2 * MIB));
    rig_seal(rig);
    mutex_lock(&rig->pool->meta->lock);
    struct member *leaver = roster_member_named(rig->pool->meta, "d3");
    assert_ok(precheck_removal(rig->pool, leaver, &rig->why));
    leaver->flags |= MEMBER_LEAVING;
    member_save(rig->pool->meta, leaver);
    roster_changed(rig->pool->meta);
    narrow_stranded(rig->pool, (struct progress){0});
    assert_fails(precheck_removal(rig->pool, roster_member_named(rig->pool->meta, "d2"), &rig->why),
                 ENOSPC);
    mutex_unlock(&rig->pool->meta->lock);
    rig_repair(rig);
    assert_int_equal(sim_count_files(rig->sim, 3, "/shards/"), 0);
    assert_int_equal(rig_health(rig).tolerance, 1);
    require_files(filling);
    rig_free(rig);
    free(filling);
}

static void the_loss_of_a_domain_is_survived_on_mixed_sizes(void **state)
{
    static const char *const domains[] = {"a", "a", "b", "b", "c"};
    struct filling *filling = xcalloc(1, sizeof(*filling));
    struct rig *rig = &filling->rig;

    *rig = rig_draft("auto:2", 5, 32 * MIB);
    for (unsigned i = 0; i < 5; i++) {
        rig->settings.backends.items[i].domain = xstrdup(domains[i]);
        sim_set_size(rig->sim, i, (24 + 8 * i) * MIB);
    }
    rig_format(rig);
    rig_open(rig);
    assert_true(fill(filling, false) > 60 * MIB);
    rig_close(rig);
    for (unsigned first = 0; first < 4; first += 2) {
        rig_set_absent(rig, SHARD(first) | SHARD(first + 1));
        assert_ok(rig_try_open(rig, POOL_READ));
        require_files(filling);
        rig_close(rig);
    }
    rig_free(rig);
    free(filling);
}

static void tiers_hold_all_but_the_largest(void **state)
{
    struct candidate candidates[] = {{.domain = 0, .usable = true, .room = 800},
                                     {.domain = 1, .usable = true, .room = 200},
                                     {.domain = 2, .usable = true, .room = 400},
                                     {.domain = 3, .usable = true, .room = 600}};

    for (unsigned survive = 1; survive <= 4; survive++) {
        struct tiers tiers = tiers_of(candidates, 4, survive);
        assert_int_equal((int)tiers_capacity(&tiers), ((int[]){1200, 600, 200, 0})[survive - 1]);
    }
}

static void a_segment_is_not_dealt_to_a_tier_that_is_too_thin_for_it(void **state)
{
    struct tiers tiers = {
        .lanes = {12 * MIB, 12 * MIB, 10 * MIB, 10 * MIB}, .count = 4, .survive = 1};
    unsigned narrow = 0;

    for (uint64_t turn = 0; turn < 60; turn++) {
        narrow += tiers_deal(&tiers, turn, MIB) == 2;
        assert_int_equal(tiers_deal(&tiers, turn, 6 * MIB), 4);
    }
    assert_in_range(narrow, 9, 11);
}

/* Six shards would hold as much as seven, but cost twice as much to repair. */
static void nearly_equal_disks_always_get_the_widest_code(void **state)
{
    struct tiers tiers = {.count = 7, .survive = 2};

    for (unsigned roomier = 0; roomier < 7; roomier++) {
        for (unsigned lane = 0; lane < 7; lane++)
            tiers.lanes[lane] = (lane < roomier ? 1010 : 1000) * MIB;
        for (uint64_t turn = 0; turn < 60; turn++)
            assert_int_equal(tiers_deal(&tiers, turn, 32 * MIB), 7);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(tiers_hold_all_but_the_largest),
        cmocka_unit_test(a_segment_is_not_dealt_to_a_tier_that_is_too_thin_for_it),
        cmocka_unit_test(nearly_equal_disks_always_get_the_widest_code),
        cmocka_unit_test(a_disk_that_was_full_a_moment_ago_is_not_faulted),
        cmocka_unit_test(a_failed_sync_of_names_is_not_taken_for_a_full_disk),
        cmocka_unit_test(a_directory_whose_name_failed_to_sync_is_made_afresh),
        cmocka_unit_test(widening_comes_to_rest_on_disks_that_grew_and_filled),
        cmocka_unit_test(small_synced_files_fill_disks_with_few_inodes),
        cmocka_unit_test(df_does_not_count_a_segment_and_its_wider_copy_both),
        cmocka_unit_test(a_member_leaves_an_automatic_pool_though_every_segment_is_on_all),
        cmocka_unit_test(the_loss_of_a_domain_is_survived_on_mixed_sizes),
        cmocka_unit_test(any_pool_uses_its_share_and_after_a_crash_can_be_emptied),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
