/* A pool on simulated disks. Its backends are d0, d1 and so on. Failures stop the process. */
#pragma once

#include "base/clock.h"
#include "base/thread.h"
#include "check/check.h"
#include "pool/health.h"
#include "support/sim.h"

struct rig {
    struct sim *sim;
    struct settings settings;
    struct pool_options options;
    struct pool *pool; /* These two while it is open. */
    struct fs *fs;
    struct why why;
    int64_t cache_lifetime; /* Unless 0, every view that it gets is a remote one. */
};

/* The cache_lifetime of the rigs that are drafted from now on. */
void rig_draft_remote(int64_t cache_lifetime);

/* Settings for a pool that is not made yet; change them, then rig_format. */
struct rig rig_draft(const char *code, unsigned backends, uint64_t device_size);
/* In its settings only. Here and above, "auto:N" is `auto` with survive = N. */
void rig_set_code(struct rig *rig, const char *code, unsigned backends);
void rig_add_backend(struct rig *rig, unsigned device);
/* From its next opening, it takes the ways of a pool with millions of files. */
void rig_act_large(struct rig *rig);
/* Before rig_format. The passphrase is RIG_PASSPHRASE. Only one such pool can be in use at a time.
 */
#define RIG_PASSPHRASE "a quick one"
#define RIG_KEY_COST 4
void rig_encrypt(struct rig *rig);
void rig_format(struct rig *rig);
/* galloper:4,2,1 on seven disks of 64 MiB, made and open. */
struct rig rig_standard(void);
/* The same pool, closed, on other disks, which it takes over. */
struct rig rig_on(const struct rig *rig, struct sim *sim);
/* The same pool, closed, as another host sees the same disks. */
struct rig rig_on_host(const struct rig *rig, const char *name);
void rig_free(struct rig *rig);

int rig_try_open(struct rig *rig, enum pool_access access);
void rig_open(struct rig *rig);
void rig_close(struct rig *rig);
void rig_reopen(struct rig *rig);
/* Leave it closed, on the disks as they then are, without faults. */
void rig_move_to(struct rig *rig, struct sim *sim);
void rig_kill(struct rig *rig);
void rig_cut_power(struct rig *rig, struct random *random);

/* The ones in the set are unmounted, and the others mounted. */
void rig_set_absent(struct rig *rig, shard_set absent);
void rig_set_faults(struct rig *rig, shard_set devices, struct sim_faults faults);

/* Evaluates an expression with the pool's lock. */
#define LOCKED(rig, expression)                                                                    \
    __extension__({                                                                                \
        mutex_lock(&(rig)->pool->meta->lock);                                                      \
        __auto_type locked_result = (expression);                                                  \
        mutex_unlock(&(rig)->pool->meta->lock);                                                    \
        locked_result;                                                                             \
    })

void rig_seal(struct rig *rig);
void rig_repair(struct rig *rig);
void rig_checkpoint(struct rig *rig);
/* Compacts and reclaims until there is no more to do. */
void rig_compact(struct rig *rig);
/* With `converts`, what is stored is coded again too. */
void rig_set_compression(struct rig *rig, unsigned level, bool converts);
/* After a fresh look. Its list of backends is freed. */
struct health rig_health(struct rig *rig);
uint64_t rig_index_faults(struct rig *rig);
/* With upkeep running. */
void rig_await_state(struct rig *rig, enum pool_state state);
/* Of a closed pool. The caller frees the report. */
struct check_result rig_check(struct rig *rig, struct check_options options);
void rig_require_clean(struct rig *rig);

/* These two return as snapshot_take and snapshot_delete do, but 0 for success. They do not sync. */
int rig_take_snapshot(struct rig *rig, const char *name);
int rig_delete_snapshot(struct rig *rig, const char *name);
uint32_t rig_snapshot_id(struct rig *rig, const char *name); /* 0 if there is none. */
int rig_roll_back(struct rig *rig, const char *name);
/* Frees all that deleted ones held. */
void rig_merge(struct rig *rig);

/* Files whose bytes follow from a seed. Names are in the root. */
uint64_t rig_make(struct rig *rig, uint64_t directory, const char *name, mode_t mode);
uint64_t rig_find(struct rig *rig, uint64_t directory, const char *name); /* 0 if absent. */
uint8_t *seeded_bytes(uint64_t seed, size_t size);
/* Those of a seed with this bit shrink to a third. */
#define COMPRESSIBLE (UINT64_C(1) << 40)
int rig_try_write(struct rig *rig, const char *name, size_t size, uint64_t seed);
void rig_write(struct rig *rig, const char *name, size_t size, uint64_t seed);
void rig_sync(struct rig *rig);
bool rig_holds(struct rig *rig, const char *name, size_t size, uint64_t seed);
