#include "upkeep/monitor.h"

#include "base/clock.h"
#include "base/text.h"
#include "base/thread.h"
#include "meta/presence.h"
#include "pool/activity.h"
#include "pool/announce.h"
#include "pool/health.h"
#include "pool/keeper.h"
#include "store/space.h"
#include "upkeep/inventory.h"

#define IDLE_TICKS 10

static void announce_backend(struct pool *pool, struct announced *announced,
                             const struct backend_health *backend)
{
    const enum backend_state *known = map_get(&announced->backends, span_of_text(backend->name));
    const char *state = backend_state_name(backend->state);
    bool is_news = known ? *known != backend->state
                         : backend->state != BACKEND_ONLINE && backend->state != BACKEND_SPARE;

    if (is_news)
        pool_announce(pool,
                      (struct event){.kind = "backend", .state = state, .backend = backend->name},
                      "backend %s is %s%s%s", backend->name, state, backend->note ? ": " : "",
                      backend->note ? backend->note : "");
    if (is_news || !known)
        free(map_put(&announced->backends, span_of_text(backend->name),
                     xmemdup(&backend->state, sizeof(backend->state))));
}

static void announce_changes(struct pool *pool, struct announced *announced)
{
    struct health health = health_assess(pool);
    const char *state = pool_state_name(health.state);
    bool is_news = (int)health.state != announced->state;

    FOR_EACH_ITEM(backend, health.backends)
        if (backend->member || !pool->eager) /* Or a command may be about to make it one. */
            announce_backend(pool, announced, backend);
    if (is_news && health.state == POOL_FAILED)
        pool_announce(pool, (struct event){.kind = "state", .state = state},
                      "the pool has failed; 'galloper status' says why");
    else if (is_news)
        pool_announce(pool, (struct event){.kind = "state", .state = state},
                      "the pool is %s, and survives %d more loss%s", state, health.tolerance,
                      health.tolerance == 1 ? "" : "es");
    if (health.has_loss && !announced->has_loss)
        pool_announce(pool, (struct event){.kind = "data-loss", .state = state},
                      "some data cannot be read; 'galloper repair' lists the files");
    if (health.shortage && !announced->low_space)
        pool_announce(pool, (struct event){.kind = "low-space", .state = state},
                      "only %s of space is left%s%s",
                      phrase_size(space_available(pool->store)).text,
                      health.shortage == SHORT_OF_SPACE ? "" : "; short of: ",
                      health.shortage == SHORT_OF_SPACE ? "" : shortage_name(health.shortage));
    announced->state = (int)health.state;
    announced->has_loss = health.has_loss;
    announced->low_space = health.shortage;
    free(health.backends.items);
}

void *monitor_run(void *argument)
{
    struct pool *pool = argument;
    struct meta *meta = pool->meta;
    int64_t next_probe = 0;

    mutex_lock(&meta->lock);
    do {
        if (clock_now() >= next_probe) {
            next_probe = clock_now() + meta->tick;
            presence_glance(meta, clock_now() + meta->tick / 2);
            if (!meta->writable)
                inventory_take_due(pool);
        }
        announce_changes(pool, &pool->announced);
        if (!pool_is_busy(pool, IDLE_TICKS * meta->tick)) {
            readahead_clear(pool->store->readahead);
            unpackers_clear(pool->store->unpackers);
        }
        if (!pool_is_busy(pool, 2 * meta->tick) && !pool->repair.active && !pool->compacting)
            blob_release_spares();
    } while (pool_nap(pool, next_probe));
    mutex_unlock(&meta->lock);
    return NULL;
}

void monitor_look_now(struct pool *pool)
{
    int64_t deadline = clock_now() + pool->meta->tick / 2;

    presence_apply_probes(pool->meta);
    presence_glance(pool->meta, deadline);
    if (!pool->threads.count)
        inventory_take_due(pool);
    cond_broadcast(&pool->meta->news);
    while (pool->threads.count && inventory_is_due(pool) && clock_now() < deadline)
        cond_wait_until(&pool->turn, &pool->meta->lock, deadline);
}
