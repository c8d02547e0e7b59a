/*
 * Usage: simulated [SECONDS [SEED [CODE [encrypted]]]]
 *
 * Concurrent users and all the upkeep, on simulated disks that fail, hang, rot, fill and vanish,
 * while the membership and the code change. Each round ends in a kill, a power cut, or another
 * host's takeover under the running users. Half of them are on a network filesystem's caches. No
 * more backends are ever hurt than the code survives, so nothing that was synced may be lost.
 * Most rounds have snapshots, and half compression. A follower on another host must show only
 * states that the users passed through, in order, and none that a later writer lacks.
 * With the code "auto:2", the disks are small and unequal, and each round fills them.
 */
#include <inttypes.h>

#include "base/clock.h"
#include "base/thread.h"
#include "pool/health.h"
#include "pool/membership.h"
#include "pool/precheck.h"
#include "pool/reconfigure.h"
#include "support/follower.h"
#include "support/rescue.h"
#include "upkeep/compact.h"
#include "upkeep/reshape.h"
#include "upkeep/scrub.h"
#include "upkeep/workers.h"

#define USERS 3
#define DEVICE_SIZE (48 * MIB)
#define BALLAST_PIECE (256 * KIB)
#define LEAST_AUTOMATIC 5 /* Members, so that two can be hurt. */

struct stress {
    struct rig rig;
    struct random random;
    struct model models[USERS];
    const char *const *codes; /* That it converts between. */
    unsigned allowed;         /* Backends that may be hurt at once. */
    shard_set hurt;           /* Since the pool was last whole. */
    shard_set rotted;         /* Among those. */
    atomic_bool stopping;
    atomic_uint_fast64_t operations;
    uint64_t faults, changes, takeovers, splits;
    bool fills, index_was_hurt, compacts;
    uint64_t full_rounds, ordered_files;
    struct test_follower follower;
    pthread_t following;
    atomic_bool unfollowed;
    size_t followed[USERS]; /* The states that it last showed. */
    uint64_t views, reopenings, rereads;
};

struct user {
    struct stress *stress;
    struct model *model;
};

static void *use(void *argument)
{
    struct user *user = argument;

    while (!user->stress->stopping) {
        int error = model_step(user->model, &user->stress->rig);
        if (!error && random_below(&user->model->random, 8) == 0)
            error = model_sync(user->model, &user->stress->rig);
        user->stress->operations += !error;
        if (error || random_below(&user->model->random, 300) == 0)
            clock_sleep(error ? MILLISECOND : 40 * MILLISECOND);
    }
    return NULL;
}

/* As an owner who runs `galloper compact` again and again. Faults may stop it, and do no more. */
static void *keep_compacting(void *argument)
{
    struct stress *stress = argument;

    while (stress->compacts && !stress->stopping) {
        struct compaction done;
        (void)LOCKED(&stress->rig, compact_now(stress->rig.pool, (struct progress){0}, &done));
        stress->ordered_files += done.ordered_files;
        clock_sleep(100 * MILLISECOND);
    }
    return NULL;
}

static void compare_view(struct stress *stress, unsigned user)
{
    struct settings backends = LOCKED(&stress->rig, settings_copy(&stress->rig.settings));
    struct reread reread = {0};

    follower_step(&stress->follower, &backends);
    while (
        !model_find_state(&stress->models[user], &stress->follower.rig, &stress->followed[user])) {
        settings_free(&backends);
        backends = LOCKED(&stress->rig, settings_copy(&stress->rig.settings));
        REQUIRE(follower_would_reread(&stress->follower, &backends, &reread),
                "a follower cannot read a file in %u tries", reread.tries);
    }
    settings_free(&backends);
}

static void *follow(void *argument)
{
    struct stress *stress = argument;

    for (; !stress->unfollowed; clock_sleep(20 * MILLISECOND))
        compare_view(stress, stress->views++ % USERS);
    return NULL;
}

static void start_following(struct stress *stress)
{
    stress->follower =
        follower_start(&stress->rig, random_below(&stress->random, 2) ? 100 * MILLISECOND : 0);
    stress->follower.rig.pool->meta->settings.wake_timeout = 120 * SECOND;
    memset(stress->followed, 0, sizeof(stress->followed));
    stress->unfollowed = false;
    stress->following = thread_start("follower", follow, stress);
}

static void stop_following(struct stress *stress)
{
    stress->unfollowed = true;
    thread_join(stress->following);
    stress->reopenings += stress->follower.reopenings;
    stress->rereads += stress->follower.rereads;
    rig_free(&stress->follower.rig);
}

/* Returns once the pool is full, which the users then meet too. */
static void add_ballast(struct stress *stress)
{
    uint8_t *bytes = seeded_bytes(stress->full_rounds, BALLAST_PIECE);
    struct fs_entry entry;
    ssize_t result = fs_make(stress->rig.fs, &(struct caller){0}, ROOT_INODE, "ballast",
                             &(struct fs_new){.mode = S_IFREG | 0600}, &entry);
    bool made = result == 0;

    for (uint64_t at = 0; result >= 0; at += BALLAST_PIECE)
        result =
            fs_write(stress->rig.fs, entry.attributes.st_ino, at, span_of(bytes, BALLAST_PIECE));
    if (made)
        fs_forget(stress->rig.fs, entry.attributes.st_ino, 1);
    stress->full_rounds += result == -ENOSPC;
    free(bytes);
}

/* Snapshots may have it, so they go first. */
static void drop_ballast(struct stress *stress)
{
    struct rig *rig = &stress->rig;

    for (unsigned i = 0; i < USERS * MODEL_SNAPSHOTS; i++) {
        int error = rig_delete_snapshot(
            rig, model_snapshot_name(&stress->models[i % USERS], i / USERS).text);
        REQUIRE(!error || error == -ENOENT, "a full pool cannot delete a snapshot: %s",
                strerror(-error));
    }
    rig_merge(rig);
    int error = fs_unlink(rig->fs, ROOT_INODE, "ballast");

    REQUIRE(!error || error == -ENOENT, "a full pool cannot delete: %s", strerror(-error));
    rig_sync(rig);
    rig_compact(rig);
}

static unsigned device_of(const struct backend_settings *backend)
{
    return (unsigned)strtoul(backend->path + 2, NULL, 10);
}

static struct backend_settings *some_backend(struct stress *stress)
{
    return &stress->rig.settings.backends
                .items[random_below(&stress->random, stress->rig.settings.backends.count)];
}

static void rot(struct stress *stress, unsigned device)
{
    disk_listing files = sim_find(stress->rig.sim, device,
                                  random_below(&stress->random, 3) ? "/shards/" : "/galloper-");

    stress->rotted |= SHARD(device);
    for (unsigned i = 0; files.count && i < 3; i++) {
        const char *path = files.items[random_below(&stress->random, files.count)].name;
        uint64_t offset = random_below(&stress->random, sim_file_size(stress->rig.sim, path));
        if (i == 0 && strstr(path, "/shards/"))
            sim_delete(stress->rig.sim, path);
        else
            sim_flip(stress->rig.sim, path, offset);
    }
    disk_listing_free(&files);
}

static void inject_fault(struct stress *stress)
{
    static const struct sim_faults kinds[] = {
        {.read_error = EIO},
        {.write_error = EIO},
        {.sync_error = EIO},
        {.sync_error = ENOSPC},
        {.write_error = ENOSPC},
        {.hung = true},
        {.hung = true, .only_paths_with = "/shards/"},
        {.delay = 3 * MILLISECOND},
        {.short_transfers = true},
        {0},
    };
    unsigned device = device_of(some_backend(stress));
    uint64_t kind = random_below(&stress->random, COUNT_OF(kinds) + 5);

    if (SET_SIZE(stress->hurt | SHARD(device)) > stress->allowed)
        return;
    stress->hurt |= SHARD(device);
    stress->faults++;
    if (kind < COUNT_OF(kinds))
        sim_set_faults(stress->rig.sim, device, kinds[kind]);
    else if (kind < COUNT_OF(kinds) + 2)
        sim_set_mounted(stress->rig.sim, device, kind % 2);
    else if (kind == COUNT_OF(kinds) + 2)
        sim_wipe(stress->rig.sim, device);
    else
        rot(stress, device);
}

/* This comes on top of all that the code survives. */
static void hurt_index(struct stress *stress)
{
    static const struct sim_faults kinds[] = {
        {.read_error = EIO}, {.write_error = EIO}, {.write_error = ENOSPC}, {.sync_error = EIO}};
    struct sim *sim = stress->rig.sim;
    disk_listing files = sim_find(sim, SIM_INDEX_DEVICE, "");
    uint64_t kind = random_below(&stress->random, 2 * COUNT_OF(kinds));

    stress->index_was_hurt = true;
    if (kind < COUNT_OF(kinds))
        sim_set_faults(sim, SIM_INDEX_DEVICE, kinds[kind]);
    else
        FOR_EACH_ITEM(file, files)
            sim_flip(sim, file->name,
                     random_below(&stress->random, sim_file_size(sim, file->name) + 1));
    disk_listing_free(&files);
}

static unsigned unused_device(const struct settings *settings)
{
    shard_set used = 0;

    FOR_EACH_ITEM(backend, settings->backends)
        used |= SHARD(device_of(backend));
    return (unsigned)__builtin_ctzll(~used);
}

/* In the order that the commands use: the label, the config, and upkeep does the rest. */
static void add_backend(struct stress *stress, const struct member *replaced)
{
    struct rig *rig = &stress->rig;
    unsigned device = unused_device(&rig->settings);
    struct backend_settings backend = {
        .name = replaced ? xasprintf("%.30s" REPLACEMENT_SUFFIX, replaced->name)
                         : xasprintf("n%" PRIu64, stress->changes),
        .path = xasprintf("/d%u", device),
        .weight = 1 + (double)random_below(&stress->random, 3)};
    struct backend *directory = backend_open(sim_disk(rig->sim), backend.path, 60 * SECOND);

    sim_wipe(rig->sim, device);
    REQUIRE(!job_finish(label_write((struct target){directory, id_random()}, &rig->settings.pool,
                                    &rig->pool->meta->keys, backend.path)),
            "cannot label");
    backend_close(directory);
    ARRAY_PUSH(rig->settings.backends, backend);
    reconfigure(rig->pool, &rig->settings);
}

static void convert(struct stress *stress)
{
    struct rig *rig = &stress->rig;
    struct settings old = rig->settings;
    size_t count = 0;

    while (stress->codes[count])
        count++;
    rig_set_code(rig, stress->codes[random_below(&stress->random, count)],
                 (unsigned)rig->settings.backends.count);
    if (precheck_conversion(rig->pool, &rig->settings, &rig->why)) {
        rig->settings = old;
        return;
    }
    some_backend(stress)->weight = 1 + (double)random_below(&stress->random, 4);
    reconfigure(rig->pool, &rig->settings);
    reconfigure_code(rig->pool, &rig->settings);
    (stress->fills ? reshape_request : reshape_request_compression)(rig->pool);
}

/* One for each round, on a whole pool. Faults and the crash then hit it half done. */
static void change_the_pool(struct stress *stress)
{
    struct rig *rig = &stress->rig;
    uint64_t kind = random_below(&stress->random, 8);

    mutex_lock(&rig->pool->meta->lock);
    struct member *member = roster_member_named(rig->pool->meta, some_backend(stress)->name);
    bool has_room = rig->settings.backends.count < rig->settings.code.nodes + 3;
    stress->changes += kind < 4;
    if (kind == 0 && has_room)
        add_backend(stress, NULL);
    if (kind == 1 && has_room && member && strlen(member->name) < 30)
        add_backend(stress, member);
    if (kind == 2 && member &&
        (!stress->fills || roster_count_staying(rig->pool->meta) > LEAST_AUTOMATIC) &&
        !precheck_removal(rig->pool, member, &rig->why)) {
        member->flags |= MEMBER_LEAVING;
        member_save(rig->pool->meta, member);
        roster_changed(rig->pool->meta);
    }
    if (kind == 3)
        convert(stress);
    mutex_unlock(&rig->pool->meta->lock);
}

static void drop_departed_backends(struct rig *rig)
{
    size_t kept = 0;

    mutex_lock(&rig->pool->meta->lock);
    FOR_EACH_ITEM(backend, rig->settings.backends) {
        if (roster_member_named(rig->pool->meta, backend->name))
            rig->settings.backends.items[kept++] = *backend;
        else
            backend_settings_free(backend);
    }
    rig->settings.backends.count = kept;
    mutex_unlock(&rig->pool->meta->lock);
}

/* If a newcomer's label rots before it has joined, nothing says whose it is. The owner must. */
static void empty_foreign_backends(struct stress *stress)
{
    struct rig *rig = &stress->rig;
    shard_set foreign = 0;

    mutex_lock(&rig->pool->meta->lock);
    struct health health = health_assess(rig->pool);
    FOR_EACH_ITEM(backend, health.backends)
        if (backend->state == BACKEND_FOREIGN && backend->member &&
            strstr(backend->note, "damaged label"))
            foreign |= SHARD(device_of(&backend->site->settings));
    free(health.backends.items);
    mutex_unlock(&rig->pool->meta->lock);
    REQUIRE(!(foreign & ~stress->rotted), "a label that nobody hurt is damaged");
    FOR_EACH_SHARD(device, foreign)
        sim_wipe(rig->sim, device);
    if (foreign)
        rig_repair(rig);
}

static void require_healthy(struct rig *rig)
{
    enum pool_state state = rig_health(rig).state;

    mutex_lock(&rig->pool->meta->lock);
    struct health health = health_assess(rig->pool);
    FOR_EACH_ITEM(backend, health.backends)
        if (state != POOL_HEALTHY)
            fprintf(stderr, "%s is %s: %s\n", backend->name, backend_state_name(backend->state),
                    backend->note ? backend->note : "");
    free(health.backends.items);
    mutex_unlock(&rig->pool->meta->lock);
    REQUIRE(state == POOL_HEALTHY, "the pool is %s after a repair", pool_state_name(state));
}

static void heal(struct stress *stress)
{
    struct rig *rig = &stress->rig;
    struct report report = {0};

    rig_set_absent(rig, 0);
    rig_repair(rig);
    empty_foreign_backends(stress);
    REQUIRE(!LOCKED(rig, scrub_now(rig->pool, &report)), "cannot scrub");
    report_free(&report);
    rig_repair(rig);
    require_healthy(rig);
    /* The scrub has compared the saved index with the journal. */
    REQUIRE(stress->index_was_hurt || !rig_index_faults(rig),
            "an index that nobody hurt was wrong");
    stress->index_was_hurt = false;
    drop_departed_backends(rig);
    rig_close(rig);
    rig_require_clean(rig);
    stress->hurt = stress->rotted = 0;
}

static void stop_users(struct stress *stress, const pthread_t *threads)
{
    stress->stopping = true;
    rig_set_faults(&stress->rig, FIRST_SHARDS(SIM_DEVICES), (struct sim_faults){0});
    for (unsigned i = 0; i <= USERS; i++)
        thread_join(threads[i]);
}

static void end_in_crash(struct stress *stress, const pthread_t *threads, struct bounds *bounds)
{
    struct rig *rig = &stress->rig;

    bool is_kill = random_below(&stress->random, 2);
    stop_following(stress);
    for (unsigned i = 0; i < USERS; i++) {
        bounds[i] = model_bounds(&stress->models[i]);
        /* It may have read a commit that was not yet synced. */
        bounds[i].first = MAX(bounds[i].first, is_kill ? stress->followed[i] : 0);
    }
    struct sim *after =
        is_kill ? sim_after_kill(rig->sim) : sim_after_power_cut(rig->sim, &stress->random);
    for (unsigned i = 0; i < USERS; i++)
        bounds[i].last = model_bounds(&stress->models[i]).last;
    stop_users(stress, threads);
    rig_move_to(rig, after);
    rig->settings.io_timeout = 600 * SECOND;
    rescue_extract(rig, stress->models, bounds, USERS);
    rig_open(rig);
}

/* Whatever the old host acknowledges, before or after, the new one must have. */
static void end_in_takeover(struct stress *stress, struct rig *other, const pthread_t *threads,
                            struct bounds *bounds)
{
    other->settings.io_timeout = 600 * SECOND;
    other->options.permissions.takeover = true;
    rig_open(other);
    other->options.permissions.takeover = false;
    clock_sleep((int64_t)random_below(&stress->random, 100) * MILLISECOND);
    stop_following(stress);
    stop_users(stress, threads);
    for (unsigned i = 0; i < USERS; i++) {
        bounds[i] = model_bounds(&stress->models[i]);
        bounds[i].first = MAX(bounds[i].first, stress->followed[i]);
    }
    rig_free(&stress->rig);
    stress->rig = *other;
    stress->takeovers++;
}

/* It looks early, so that what its caches hold is out of date when it takes over. */
static struct rig other_host_refused(struct rig *rig)
{
    struct rig other =
        rig_on_host(rig, strcmp(rig->options.host.name, "alpha") == 0 ? "beta" : "alpha");

    REQUIRE(rig_try_open(&other, POOL_WRITE), "a second writer was let in");
    return other;
}

static void split_brain(struct stress *stress)
{
    struct bounds bounds[USERS];

    for (unsigned i = 0; i < USERS; i++)
        bounds[i] = model_bounds(&stress->models[i]);
    rescue_from_split_brain(&stress->rig, stress->splits++ % 2, stress->models, bounds, USERS);
}

static void run_round(struct stress *stress)
{
    struct rig *rig = &stress->rig, other = {0};
    struct user users[USERS];
    struct bounds bounds[USERS];
    pthread_t threads[USERS + 1];

    rig->options.thresholds = (struct thresholds){0};
    if (random_below(&stress->random, 2))
        rig_act_large(rig);
    rig->settings.compression = (unsigned)random_below(&stress->random, 2);
    rig->cache_lifetime = random_below(&stress->random, 2) ? 20 * SECOND : 0;
    rig_kill(rig);
    rig->settings.io_timeout = SECOND;
    rig_open(rig);
    start_following(stress);
    workers_start(rig->pool);
    stress->stopping = false;
    bool takes_snapshots = random_below(&stress->random, 3);
    for (unsigned i = 0; i < USERS; i++) {
        stress->models[i].takes_snapshots = takes_snapshots;
        users[i] = (struct user){stress, &stress->models[i]};
        threads[i] = thread_start("user", use, &users[i]);
    }
    stress->compacts = random_below(&stress->random, 3) == 0;
    threads[USERS] = thread_start("owner", keep_compacting, stress);
    if (random_below(&stress->random, 3) == 0)
        hurt_index(stress);
    change_the_pool(stress);
    if (stress->fills)
        add_ballast(stress);
    if (random_below(&stress->random, 3) == 0)
        other = other_host_refused(rig);
    for (uint64_t events = random_below(&stress->random, 12); events > 0; events--) {
        clock_sleep((int64_t)random_below(&stress->random, 200) * MILLISECOND);
        inject_fault(stress);
    }
    clock_sleep((int64_t)random_below(&stress->random, 100) * MILLISECOND);

    if (other.sim)
        end_in_takeover(stress, &other, threads, bounds);
    else
        end_in_crash(stress, threads, bounds);
    for (unsigned i = 0; i < USERS; i++)
        model_verify(&stress->models[i], rig, bounds[i]);
    if (stress->fills)
        drop_ballast(stress);
    for (unsigned i = 0; i < USERS; i++)
        model_resume(&stress->models[i], rig);
    heal(stress);
    if (random_below(&stress->random, 8) == 0)
        split_brain(stress);
}

int main(int count, char **words)
{
    static const char *const usual[] = {"galloper:4,2,1", "rs:5,2",         "carousel:4,3",
                                        "pyramid:4,2,1",  "galloper:5,0,2", NULL};
    const char *const given[] = {count > 3 ? words[3] : NULL, NULL};
    int64_t until = clock_now() + (count > 1 ? strtol(words[1], NULL, 10) : 60) * SECOND;
    uint64_t seed = count > 2 ? strtoull(words[2], NULL, 10) : test_seed(), rounds = 0;
    struct stress stress = {.random = {seed}, .codes = given[0] ? given : usual};

    printf("seed %" PRIu64 ", %s\n", seed, stress.codes[0]);
    stress.fills = strncmp(stress.codes[0], "auto:", 5) == 0;
    stress.rig = rig_draft(stress.codes[0], stress.fills ? LEAST_AUTOMATIC + 1 : 0, DEVICE_SIZE);
    for (unsigned i = 0; stress.fills && i < SIM_INDEX_DEVICE; i++)
        sim_set_size(stress.rig.sim, i, (16 + i * 3 % 5 * 6) * MIB);
    stress.rig.settings.rebuild_after = 300 * MILLISECOND;
    stress.rig.settings.scrub_every = SECOND;
    stress.allowed =
        MIN(stress.rig.settings.code.tolerance, (stress.rig.settings.code.nodes - 1) / 2);
    if (count > 4)
        rig_encrypt(&stress.rig);
    rig_format(&stress.rig);
    rig_open(&stress.rig);
    for (unsigned i = 0; i < USERS; i++)
        model_start(&stress.models[i], &stress.rig, i, seed, (size_t)(200 << i) * KIB);
    rig_close(&stress.rig);
    for (; clock_now() < until; rounds++)
        run_round(&stress);
    printf("%" PRIu64 " crashes, %" PRIu64 " takeovers, %" PRIu64 " split brains, %" PRIu64
           " faults, %" PRIu64 " changes of the pool, %" PRIu64 " operations, %" PRIu64
           " files put in order\n",
           rounds - stress.takeovers, stress.takeovers, stress.splits, stress.faults,
           stress.changes, (uint64_t)stress.operations, stress.ordered_files);
    printf("followers showed %" PRIu64 " views, opened the pool again %" PRIu64
           " times, and read again %" PRIu64 " times\n",
           stress.views, stress.reopenings, stress.rereads);
    if (stress.fills)
        printf("%" PRIu64 " of %" PRIu64 " rounds filled the pool\n", stress.full_rounds, rounds);
    REQUIRE(!stress.fills || 2 * stress.full_rounds > rounds, "the pool was seldom full");
    REQUIRE(stress.operations > rounds, "the users got nothing done");
    for (unsigned i = 0; i < USERS; i++)
        model_free(&stress.models[i]);
    rig_free(&stress.rig);
    return 0;
}
