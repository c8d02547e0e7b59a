/* The pool's status, as JSON. Every other form of it is made from this. */
#include <assert.h>
#include <string.h>

#include "base/clock.h"
#include "daemon/advice.h"
#include "daemon/service.h"
#include "meta/owner.h"
#include "pool/follow.h"
#include "pool/health.h"
#include "pool/loss_list.h"
#include "snapshot/snapshot.h"
#include "snapshot/usage.h"
#include "store/space.h"
#include "upkeep/balance.h"
#include "upkeep/monitor.h"
#include "upkeep/reshape.h"
#include "upkeep/scrub.h"
#include "upkeep/widen.h"

/* The local repair group that new segments put it in; null where that varies or there is none. */
static json_t *group_of(struct pool *pool, const struct member *member)
{
    struct field *field = field_new(pool->store);
    struct segment trial;
    int group = -1;

    if (field->count == pool->meta->settings.code.nodes && placement_try(pool->store, &trial) == 0)
        for (unsigned shard = 0; shard < trial.code->shards; shard++)
            if (trial.places[shard].member == member->number)
                group = spec_group_of(&trial.code->recipe.spec, shard);
    free(field);
    return group < 0 ? json_null() : json_integer(group);
}

static json_t *describe_backend(struct pool *pool, const struct backend_health *backend)
{
    static const struct member nobody;
    assert(backend->member || backend->site);
    const struct member *member = backend->member ? backend->member : &nobody;
    const struct backend_settings *settings =
        backend->member ? member_settings(pool->meta, member) : &backend->site->settings;
    struct usage usage = layouts_usage(pool->store, member->number);
    json_t *object = json_object();

    json_put_text(object, "name", backend->name);
    json_put_path(object, "path", backend->site ? backend->site->settings.path : "");
    json_put_text(object, "state", backend_state_name(backend->state));
    json_put_text(object, "note", backend->note);
    json_put(object, "weight",
             settings->weight == (double)(json_int_t)settings->weight
                 ? json_integer((json_int_t)settings->weight)
                 : json_real(settings->weight));
    json_put_count(object, "stored_bytes", usage.stored_bytes);
    json_put_count(object, "original_bytes", usage.plain_bytes);
    json_put_count(object, "free_bytes", member->site ? member->site->space.available : 0);
    json_put_text(object, "short_of", shortage_name(shortage_of_member(pool, member)));
    const struct member *fellow = share_fellow(pool->store, member);
    json_put_text(object, "shares_space_with", fellow ? fellow->name : NULL);
    json_put_count(object, "checksum_errors", member->checksum_errors);
    json_put_count(object, "io_errors", member->io_errors);
    json_put(object, "spare", json_boolean(member_is_spare(member)));
    json_put_text(object, "domain", settings->domain);
    json_put(object, "group", group_of(pool, member));
    json_put_text(object, "id", backend->member ? id_format(&member->id).text : NULL);
    return object;
}

static void add_work(json_t *list, const char *kind, uint64_t done, uint64_t remaining,
                     int64_t started_at)
{
    if (!remaining)
        return;
    double seconds = started_at ? (double)(clock_now() - started_at) / SECOND : 0;
    double rate = seconds > 0 ? (double)done / seconds : 0;
    json_t *work = json_object();
    json_put_text(work, "kind", kind);
    json_put_count(work, "done_bytes", done);
    json_put_count(work, "total_bytes", done + remaining);
    json_put_count(work, "bytes_per_second", (uint64_t)rate);
    json_put(work, "seconds_left",
             rate >= 1 ? json_integer((json_int_t)((double)remaining / rate)) : json_null());
    json_add(list, work);
}

static json_t *describe_work(struct pool *pool, const struct health *health)
{
    uint64_t rebuilt = pool->repair.started_at
                           ? pool->repair.traffic.rebuilt_bytes - pool->repair.rebuilt_at_start
                           : 0;
    json_t *list = json_array();

    add_work(list, "repair", rebuilt, health->to_rebuild, pool->repair.started_at);
    add_work(list, "convert", pool->reshape.done_bytes, reshape_remaining(pool),
             pool->reshape.started_at);
    add_work(list, "balance", pool->balance.done_bytes, balance_remaining(pool),
             pool->balance.started_at);
    add_work(list, "balance", pool->widen.below ? pool->widen.done_bytes : 0, widen_remaining(pool),
             pool->widen.started_at);
    add_work(list, "scrub", pool->scrub.checked_bytes, scrub_remaining(pool),
             pool->scrub.started_at);
    return list;
}

static void describe_code(struct pool *pool, json_t *status)
{
    const struct settings *settings = &pool->meta->settings;
    struct segment widest;
    bool varies = settings->automatic && placement_try(pool->store, &widest) == 0;

    json_put_text(status, "code",
                  spec_format(varies ? &widest.code->recipe.spec : &settings->code).text);
    json_put(status, "survive",
             settings->automatic ? json_integer(settings->code.tolerance) : json_null());
}

static void describe_space(struct pool *pool, json_t *status)
{
    json_put_count(status, "used_bytes", space_used(pool->store));
    json_put_count(status, "available_bytes", space_available(pool->store));
    json_put_count(status, "reclaimable_bytes", pool->store->dead_bytes);
    json_put_count(status, "unsealed_bytes", pool->store->unsealed_bytes);
    uint64_t packed = pool->store->sealed_bytes, data = packed + pool->store->saved_by_compression;
    char compression[32] = "none";
    if (pool->meta->settings.compression)
        snprintf(compression, sizeof(compression),
                 pool->meta->settings.compression > 1 ? "zstd:%u" : "zstd",
                 pool->meta->settings.compression);
    json_put_text(status, "compression", compression);
    json_put(status, "compression_ratio", json_real(packed ? (double)data / (double)packed : 1));
    json_put(status, "encrypted", json_boolean(pool->meta->key));
    json_put_count(status, "segments", pool->store->segments);
    json_put_count(status, "files", pool->fs->inodes);
}

static json_t *describe_index(struct pool *pool)
{
    struct index_health health = index_health(pool->meta->index);
    json_t *object = json_object();

    json_put_path(object, "directory", health.directory);
    json_put_count(object, "bytes", health.bytes);
    json_put_count(object, "memory_bytes", health.bytes_in_memory);
    json_put(object, "saved", json_boolean(health.is_saved));
    json_put(object, "low_space", json_boolean(health.is_cramped));
    json_put_text(object, "trouble", health.trouble ? strerror(-health.trouble) : NULL);
    json_put_count(object, "errors", health.faults);
    return object;
}

/* The host that a mount would have to take the pool from, or null. Waits. */
static json_t *describe_owner(struct meta *meta)
{
    struct last_owner last = meta->writable ? (struct last_owner){0} : owner_find_last(meta, false);
    size_t length = strcspn(meta->host, " ");
    /* With our name and our machine's id, it is most likely this machine before a crash. */
    bool is_namesake = strlen(last.host) == length && strncmp(last.host, meta->host, length) == 0;

    if (last.whereabouts == OWNER_GONE || (last.whereabouts == OWNER_DOUBTFUL && is_namesake))
        return json_null();
    return json_text(*last.host ? last.host : "unknown");
}

/* Waits. */
static json_t *describe_losses(struct pool *pool)
{
    json_t *list = json_array();

    for (struct loss loss = {0}; loss_list_next(pool, &loss); meta_breathe(pool->meta)) {
        json_t *item = json_object();
        json_put_path(item, "path", loss.path);
        json_put_count(item, "lost_bytes", loss.bytes);
        json_put_count(item, "accepted_at", loss.accepted_at);
        json_add(list, item);
    }
    return list;
}

static json_t *describe_following(const struct pool *pool)
{
    struct lag lag = follow_lag(pool);

    return pool->meta->follows
               ? must_have(json_pack("{sIsf}", "lag_commits", (json_int_t)lag.commits,
                                     "lag_seconds", (double)lag.time / SECOND))
               : json_null();
}

int answer_status(struct call *call)
{
    struct pool *pool = call->service->pool;
    const struct meta *meta = pool->meta;
    json_t *status = call->reply, *backends = json_array(), *totals = json_object();

    monitor_look_now(pool);
    json_t *owner = describe_owner(pool->meta);
    json_t *losses = json_get_flag(call->request, "brief") ? NULL : describe_losses(pool);
    uint64_t snapshot_bytes = usage_of_all(pool->fs);
    struct health health = health_assess(pool);
    json_put_text(status, "state", pool_state_name(health.state));
    describe_code(pool, status);
    json_put_count(status, "tolerance", (uint64_t)health.tolerance);
    json_put_text(status, "id", id_format(&meta->settings.pool).text);
    json_put_path(status, "config", call->service->config_path);
    json_put_path(status, "mountpoint", call->service->mountpoint);
    json_put(
        status, "read_only",
        json_boolean(call->service->mountpoint && (call->service->read_only || !meta->writable)));
    json_put_text(status, "reason",
                  meta->read_only_reason.text[0] ? meta->read_only_reason.text : NULL);
    json_put(status, "owner", owner);
    json_put(status, "follow", describe_following(pool));
    json_put(status, "has_majority", json_boolean(health.has_majority));
    json_put(status, "suspended", json_boolean(health.suspended));
    json_put(status, "data_lost", json_boolean(health.has_loss));
    json_put_count(status, "lost_file_count", loss_list_count(pool));
    if (losses)
        json_put(status, "lost_files", losses);
    json_put(status, "low_space", json_boolean(health.shortage));
    json_put_text(status, "short_of", shortage_name(health.shortage));
    describe_space(pool, status);
    json_put_count(status, "snapshots", snapshot_count(pool->fs));
    json_put_count(status, "snapshots_being_freed", pool->fs->snapshots.deleted);
    json_put_count(status, "snapshot_bytes", snapshot_bytes);
    json_put(status, "index", describe_index(pool));
    json_put_count(status, "last_scrub", meta_counter(pool->meta, COUNTER_SCRUB_ENDED));
    json_put(status, "never_scrubbed", json_boolean(!scrub_has_ever_begun(pool)));
    json_put(status, "last_scrub_in_future", json_boolean(scrub_is_misdated(pool)));
    FOR_EACH_ITEM(backend, health.backends)
        json_add(backends, describe_backend(pool, backend));
    json_put(status, "backends", backends);
    json_put(status, "work", describe_work(pool, &health));
    json_put_count(totals, "rebuilt_bytes", pool->repair.traffic.rebuilt_bytes);
    json_put_count(totals, "read_bytes", pool->repair.traffic.read_bytes);
    json_put_count(totals, "transferred_bytes", pool->repair.traffic.transferred_bytes);
    json_put(status, "repaired", totals);
    advice_add_action(status);
    free(health.backends.items);
    return 0;
}
