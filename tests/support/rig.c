#include "support/rig.h"

#include "check/problems.h"
#include "meta/presence.h"
#include "pool/create.h"
#include "pool/keeper.h"
#include "pool/keys.h"
#include "pool/reconfigure.h"
#include "snapshot/merge.h"
#include "snapshot/rollback.h"
#include "snapshot/snapshot.h"
#include "store/write/commit.h"
#include "store/write/reclaim.h"
#include "upkeep/compact.h"
#include "upkeep/monitor.h"
#include "upkeep/repair.h"
#include "upkeep/reshape.h"

#define PATIENCE (120 * SECOND)

static int64_t drafted_lifetime;

void rig_draft_remote(int64_t cache_lifetime)
{
    drafted_lifetime = cache_lifetime;
}

static void take_disks(struct rig *rig, struct sim *sim)
{
    rig->sim = sim;
    rig->options.disk = sim_disk(sim);
    if (rig->cache_lifetime)
        sim_go_remote(sim, rig->cache_lifetime);
}

void rig_add_backend(struct rig *rig, unsigned device)
{
    ARRAY_PUSH(rig->settings.backends, (struct backend_settings){.name = xasprintf("d%u", device),
                                                                 .path = xasprintf("/d%u", device),
                                                                 .weight = 1});
}

void rig_set_code(struct rig *rig, const char *code, unsigned backends)
{
    rig->settings.automatic = strncmp(code, "auto:", 5) == 0;
    rig->settings.survive = rig->settings.automatic ? (unsigned)(code[5] - '0') : 0;
    REQUIRE(rig->settings.automatic || !spec_parse(code, &rig->settings.code, &rig->why), "%s",
            rig->why.text);
    settings_follow_members(&rig->settings, backends);
}

struct rig rig_draft(const char *code, unsigned backends, uint64_t device_size)
{
    struct rig rig = {.settings = settings_default(), .cache_lifetime = drafted_lifetime};

    log_setup(getenv("VERBOSE") ? LOG_TO_STDERR : LOG_TO_NOWHERE, true);
    rig.options = (struct pool_options){
        .host.name = "alpha", .tick = 50 * MILLISECOND, .relieve = compact_under_pressure};
    take_disks(&rig, sim_new(device_size));
    sim_set_size(rig.sim, SIM_INDEX_DEVICE, UINT64_C(4096) * MIB);
    rig.settings.index_dir = xasprintf("/d%u", SIM_INDEX_DEVICE);
    rig.settings.pool = id_random();
    rig.settings.io_timeout = 10 * PATIENCE;
    rig_set_code(&rig, code, backends);
    for (unsigned i = 0; i < (backends ? backends : rig.settings.code.nodes); i++)
        rig_add_backend(&rig, i);
    return rig;
}

void rig_encrypt(struct rig *rig)
{
    static struct keyholder holder;
    struct secret *phrase = secret_copy(span_of_text(RIG_PASSPHRASE));

    secret_drop(holder.master);
    keys_make(&holder, &rig->settings.pool, phrase, false, RIG_KEY_COST);
    secret_drop(phrase);
    rig->settings.encrypted = true;
    rig->options.keyholder = &holder;
}

void rig_format(struct rig *rig)
{
    REQUIRE(!pool_create(&rig->settings, &rig->options, &(struct new_pool){0}, &rig->why), "%s",
            rig->why.text);
}

void rig_act_large(struct rig *rig)
{
    rig->options.thresholds =
        (struct thresholds){.large_file = 300, .many_extents = 1, .many_changes = 20};
}

uint64_t rig_index_faults(struct rig *rig)
{
    return LOCKED(rig, index_health(rig->pool->meta->index).faults);
}

struct rig rig_standard(void)
{
    struct rig rig = rig_draft("galloper:4,2,1", 7, 64 * MIB);

    rig_format(&rig);
    rig_open(&rig);
    return rig;
}

struct rig rig_on(const struct rig *rig, struct sim *sim)
{
    struct rig other = {.settings = settings_copy(&rig->settings),
                        .options = rig->options,
                        .cache_lifetime = rig->cache_lifetime};

    take_disks(&other, sim);
    return other;
}

struct rig rig_on_host(const struct rig *rig, const char *name)
{
    struct rig other = rig_on(rig, sim_other_host(rig->sim));

    other.options.host.name = name;
    return other;
}

static void abandon(struct rig *rig)
{
    rig_set_faults(rig, FIRST_SHARDS(SIM_DEVICES), (struct sim_faults){0});
    /* A call that hung must have returned before its disk is freed. */
    for (size_t i = 0; rig->pool && i < LOCKED(rig, rig->pool->meta->roster.sites.count); i++)
        while (backend_is_stalled(LOCKED(rig, rig->pool->meta->roster.sites.items[i]->backend)))
            clock_sleep(MILLISECOND);
    if (rig->pool)
        pool_abandon(rig->pool);
    rig->pool = NULL;
    sim_free(rig->sim);
}

void rig_free(struct rig *rig)
{
    for (unsigned i = 0; i < SIM_DEVICES; i++)
        REQUIRE(!sim_counts(rig->sim, i).changes_while_unmounted,
                "the bare mount point of d%u was written to", i);
    abandon(rig);
    settings_free(&rig->settings);
}

int rig_try_open(struct rig *rig, enum pool_access access)
{
    rig->options.access = access;
    int error = pool_open(&rig->settings, &rig->options, &rig->pool, &rig->why);
    rig->fs = error ? NULL : rig->pool->fs;
    return error;
}

void rig_open(struct rig *rig)
{
    REQUIRE(!rig_try_open(rig, POOL_WRITE), "cannot open the pool: %s", rig->why.text);
}

void rig_close(struct rig *rig)
{
    REQUIRE(!pool_close(rig->pool, 0, &rig->why), "cannot close the pool: %s", rig->why.text);
    rig->pool = NULL;
}

void rig_reopen(struct rig *rig)
{
    rig_close(rig);
    rig_open(rig);
}

void rig_move_to(struct rig *rig, struct sim *sim)
{
    abandon(rig);
    take_disks(rig, sim);
}

void rig_kill(struct rig *rig)
{
    rig_move_to(rig, sim_after_kill(rig->sim));
}

void rig_cut_power(struct rig *rig, struct random *random)
{
    rig_move_to(rig, sim_after_power_cut(rig->sim, random));
}

void rig_set_absent(struct rig *rig, shard_set absent)
{
    for (unsigned i = 0; i < SIM_DEVICES; i++)
        sim_set_mounted(rig->sim, i, !(absent & SHARD(i)));
}

void rig_set_faults(struct rig *rig, shard_set devices, struct sim_faults faults)
{
    FOR_EACH_SHARD(device, devices)
        sim_set_faults(rig->sim, device, faults);
}

void rig_seal(struct rig *rig)
{
    REQUIRE(!LOCKED(rig, store_seal_all(rig->pool->store)), "cannot seal");
}

void rig_repair(struct rig *rig)
{
    int error = LOCKED(rig, repair_now(rig->pool, (struct progress){0}));

    REQUIRE(!error, "cannot repair: %s", strerror(-error));
}

void rig_checkpoint(struct rig *rig)
{
    mutex_lock(&rig->pool->meta->lock);
    rig->pool->meta->checkpoint.wanted = true;
    keeper_checkpoint_if_due(rig->pool, true);
    REQUIRE(!rig->pool->meta->checkpoint.wanted, "cannot write a checkpoint");
    mutex_unlock(&rig->pool->meta->lock);
}

void rig_set_compression(struct rig *rig, unsigned level, bool converts)
{
    mutex_lock(&rig->pool->meta->lock);
    rig->settings.compression = level;
    reconfigure(rig->pool, &rig->settings);
    if (converts)
        reshape_request_compression(rig->pool);
    while (reshape_step(rig->pool))
        continue;
    mutex_unlock(&rig->pool->meta->lock);
}

void rig_compact(struct rig *rig)
{
    rig_seal(rig);
    while (LOCKED(rig, compact_step(rig->pool)))
        continue;
    REQUIRE(!LOCKED(rig, reclaim_now(rig->pool->store)), "cannot reclaim");
}

struct health rig_health(struct rig *rig)
{
    mutex_lock(&rig->pool->meta->lock);
    presence_refresh(rig->pool->meta, clock_now() + SECOND);
    monitor_look_now(rig->pool);
    struct health health = health_assess(rig->pool);
    mutex_unlock(&rig->pool->meta->lock);
    free(health.backends.items);
    health.backends.items = NULL;
    return health;
}

void rig_await_state(struct rig *rig, enum pool_state state)
{
    int64_t deadline = clock_now() + PATIENCE;

    while (rig_health(rig).state != state) {
        REQUIRE(clock_now() < deadline, "the pool is %s, not %s",
                pool_state_name(rig_health(rig).state), pool_state_name(state));
        clock_sleep(10 * MILLISECOND);
    }
}

struct check_result rig_check(struct rig *rig, struct check_options options)
{
    struct check_result result = {0};

    options.read_data = !options.at_boot;
    REQUIRE(!check_pool(&rig->settings, &rig->options, &options, &result, &rig->why),
            "cannot check: %s", rig->why.text);
    return result;
}

void rig_require_clean(struct rig *rig)
{
    struct check_result result = rig_check(rig, (struct check_options){0});
    const struct problem *first = result.report.problems.items;

    REQUIRE(!first, "fsck finds %s on %s: %s", problem_types[first->kind].code,
            first->backend ? first->backend : "the pool", first->detail);
    report_free(&result.report);
}

int rig_take_snapshot(struct rig *rig, const char *name)
{
    int result = LOCKED(rig, snapshot_take(rig->fs, name, SNAPSHOT_ASKED_FOR, clock_wall()));

    return MIN(result, 0);
}

uint32_t rig_snapshot_id(struct rig *rig, const char *name)
{
    return snapshot_of(rig_find(rig, rig_find(rig, ROOT_INODE, DEFAULT_SNAPSHOT_DIR), name));
}

int rig_delete_snapshot(struct rig *rig, const char *name)
{
    uint32_t id = rig_snapshot_id(rig, name);

    return LOCKED(rig, snapshot_delete(rig->fs, id));
}

int rig_roll_back(struct rig *rig, const char *name)
{
    uint32_t id = rig_snapshot_id(rig, name);
    int result = LOCKED(rig, rollback_begin(rig->fs, id));

    return result < 0 ? result : LOCKED(rig, rollback_finish(rig->fs, (struct progress){0}));
}

void rig_merge(struct rig *rig)
{
    int error = LOCKED(rig, merge_all(rig->fs, (struct progress){0}));

    REQUIRE(!error, "cannot free deleted snapshots: %s", strerror(-error));
}

uint64_t rig_make(struct rig *rig, uint64_t directory, const char *name, mode_t mode)
{
    struct fs_entry entry;
    int error = fs_make(rig->fs, &(struct caller){0}, directory, name,
                        &(struct fs_new){.mode = mode, .target = "target"}, &entry);

    REQUIRE(!error, "cannot make %s: %s", name, strerror(-error));
    fs_forget(rig->fs, entry.attributes.st_ino, 1);
    return entry.attributes.st_ino;
}

uint64_t rig_find(struct rig *rig, uint64_t directory, const char *name)
{
    struct fs_entry entry;

    if (fs_lookup(rig->fs, directory, name, &entry))
        return 0;
    fs_forget(rig->fs, entry.attributes.st_ino, 1);
    return entry.attributes.st_ino;
}

uint8_t *seeded_bytes(uint64_t seed, size_t size)
{
    uint8_t *bytes = xrealloc(NULL, size, 1);

    random_fill(&(struct random){seed << 32}, bytes, size);
    for (size_t i = 0; seed & COMPRESSIBLE && i < size; i++)
        bytes[i] &= 3;
    return bytes;
}

int rig_try_write(struct rig *rig, const char *name, size_t size, uint64_t seed)
{
    uint64_t inode = rig_find(rig, ROOT_INODE, name);
    struct fs_entry entry = {0};
    ssize_t result = inode ? 0
                           : fs_make(rig->fs, &(struct caller){0}, ROOT_INODE, name,
                                     &(struct fs_new){.mode = S_IFREG | 0644}, &entry);
    uint8_t *bytes = seeded_bytes(seed, size);

    if (!inode && !result) {
        inode = entry.attributes.st_ino;
        fs_forget(rig->fs, inode, 1);
    }
    for (size_t done = 0; result >= 0 && done < size; done += (size_t)result)
        result = fs_write(rig->fs, inode, done, span_of(bytes + done, size - done));
    fs_release(rig->fs, inode, &(struct fs_reader){0});
    free(bytes);
    return (int)MIN(result, 0);
}

void rig_write(struct rig *rig, const char *name, size_t size, uint64_t seed)
{
    int error = rig_try_write(rig, name, size, seed);

    REQUIRE(!error, "cannot write %s: %s", name, strerror(-error));
}

void rig_sync(struct rig *rig)
{
    REQUIRE(!fs_sync(rig->fs), "cannot sync");
}

bool rig_holds(struct rig *rig, const char *name, size_t size, uint64_t seed)
{
    uint64_t inode = rig_find(rig, ROOT_INODE, name);
    uint8_t *expected = seeded_bytes(seed, size), *found = xcalloc(size + MIB, 1);
    struct fs_reader reader = {0};
    size_t done = 0;
    ssize_t part = 1;

    for (; inode && done <= size && part > 0; done += (size_t)MAX(part, 0))
        part = fs_read(rig->fs, inode, &reader, done, MIB, found + done);
    fs_release(rig->fs, inode, &reader);
    bool same = part == 0 && done == size && memcmp(expected, found, size) == 0;
    free(expected);
    free(found);
    return same;
}
