/* The table of requests, and the answers to those that change neither members nor settings. */
#include <errno.h>
#include <string.h>

#include "base/thread.h"
#include "check/losses.h"
#include "daemon/report_json.h"
#include "daemon/supervisor.h"
#include "pool/activity.h"
#include "pool/health.h"
#include "store/write.h"
#include "upkeep/compact.h"
#include "upkeep/repair.h"
#include "upkeep/scrub.h"

#define ITEMS_IN_PART 512

static int explain_failure(struct call *call, int error)
{
    if (error == -EINTR)
        return FAIL(&call->why, error,
                    "the pool was unmounted first; run the command again to go on");
    if (error == -ENOSPC)
        return FAIL(&call->why, error,
                    "the backends are full; free some space on them, then try again");
    if (error == -EROFS)
        return FAIL(&call->why, error, "the pool is mounted read-only; remount it with 'rw'");
    return error ? FAIL(&call->why, error,
                        "too few backends can be written; 'galloper status' says which have failed")
                 : 0;
}

static void describe_outcome(struct call *call, struct report *report, struct traffic before)
{
    struct pool *pool = call->service->pool;

    losses_report(pool, report);
    struct health health = health_assess(pool);
    json_put_text(call->reply, "state", pool_state_name(health.state));
    json_put_count(call->reply, "tolerance", (uint64_t)health.tolerance);
    json_put_count(call->reply, "rebuilt_bytes",
                   pool->repair.traffic.rebuilt_bytes - before.rebuilt_bytes);
    json_put_count(call->reply, "read_bytes", pool->repair.traffic.read_bytes - before.read_bytes);
    json_put_count(call->reply, "transferred_bytes",
                   pool->repair.traffic.transferred_bytes - before.transferred_bytes);
    json_put_count(call->reply, "unrepaired_bytes", health.to_rebuild);
    FOR_EACH_ITEM(problem, report->problems)
        problem->fixed =
            problem->kind != PROBLEM_DATA_LOST && !health.has_loss && !health.to_rebuild;
    report_to_json(report, call->reply);
    free(health.backends.items);
}

static int mend(struct call *call, bool with_scrub)
{
    struct pool *pool = call->service->pool;
    struct report report = {.progress = call->progress};
    struct traffic before = pool->repair.traffic;
    int error = with_scrub ? scrub_now(pool, &report) : repair_now(pool, call->progress);

    if (!error)
        describe_outcome(call, &report, before);
    report_free(&report);
    return explain_failure(call, error);
}

static int answer_repair(struct call *call)
{
    return mend(call, false);
}

static int answer_scrub(struct call *call)
{
    return mend(call, true);
}

static int answer_compact(struct call *call)
{
    struct compaction done;
    int error = compact_now(call->service->pool, call->progress, &done);

    if (error)
        return explain_failure(call, error);
    json_put_count(call->reply, "ordered_files", done.ordered_files);
    json_put_count(call->reply, "rewritten_bytes", done.rewritten_bytes);
    json_put_count(call->reply, "freed_bytes", done.freed_bytes);
    if (done.obstacle)
        json_put_text(call->reply, "unfinished",
                      done.obstacle == -ENOSPC
                          ? "there is too little room to put every file in order; delete some "
                            "files, or add a backend"
                          : "a copy could not be protected as well as the original; 'galloper "
                            "status' says which backends are away");
    return 0;
}

/* Before an unmount: would all be saved? */
static int answer_sync(struct call *call)
{
    struct store *store = call->service->pool->store;

    if (!store->running || store_seal_all(store) == 0)
        return 0;
    if (store->meta->stopped)
        return store_commit(store)
                   ? FAIL(&call->why, -EIO, "%s", store->meta->read_only_reason.text)
                   : 0;
    return explain_failure(call, store_commit(store));
}

static const struct handler {
    const char *name;
    int (*answer)(struct call *call);
    bool writes, changes_config;
} handlers[] = {
    {"status", answer_status, false, false},
    {"sync", answer_sync, false, false},
    {"repair", answer_repair, true, false},
    {"scrub", answer_scrub, true, false},
    {"add", answer_add, true, true},
    {"remove", answer_remove, true, true},
    {"replace", answer_replace, true, true},
    {"offline", answer_offline, true, false},
    {"online", answer_online, true, false},
    {"convert", answer_convert, true, true},
    {"set", answer_set, false, true},
    {"clear", answer_clear, true, false},
    {"compact", answer_compact, true, false},
    {"key-add", answer_key_add, true, false},
    {"key-remove", answer_key_remove, true, false},
    {"snapshot-create", answer_snapshot_create, true, false},
    {"snapshot-list", answer_snapshot_list, false, false},
    {"snapshot-diff", answer_snapshot_diff, false, false},
    {"snapshot-delete", answer_snapshot_delete, true, false},
    {"snapshot-rollback", answer_snapshot_rollback, true, false},
};

static const struct handler *handler_named(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(handlers); i++)
        if (strcmp(handlers[i].name, name) == 0)
            return &handlers[i];
    return NULL;
}

bool request_writes(const char *name)
{
    const struct handler *handler = handler_named(name);

    return handler && handler->writes;
}

static int dispatch(struct call *call, const struct handler *handler)
{
    struct pool *pool = call->service->pool;
    const char *reason = pool->meta->read_only_reason.text;

    if (!handler)
        return FAIL(
            &call->why, -EINVAL,
            "the daemon does not know this request; mount the pool again with this version");
    if (handler->writes && pool->meta->follows)
        return FAIL(&call->why, -EROFS,
                    "this mount only follows; run that on the host that writes");
    if (handler->writes && !pool->meta->writable)
        return FAIL(&call->why, -EROFS, "the pool is read-only: %s",
                    *reason ? reason : "unmount it, or remount it with 'rw'");
    if (!handler->changes_config)
        return handler->answer(call);
    pool_begin(pool, &call->service->changing);
    int error = handler->answer(call);
    pool_end(pool, &call->service->changing);
    return error;
}

int call_add_item(struct call *call, json_t *item)
{
    if (!json_object_get(call->reply, "items"))
        json_put(call->reply, "items", json_array());
    json_t *items = json_object_get(call->reply, "items");
    json_add(items, item);
    if (call->service->pool->stopping)
        return -EINTR;
    if (!call->send || json_array_size(items) < ITEMS_IN_PART)
        return 0;
    mutex_unlock(&call->service->pool->meta->lock);
    int error = call->send(call->progress.context, items);
    json_put(call->reply, "items", json_array());
    mutex_lock(&call->service->pool->meta->lock);
    return error;
}

json_t *service_answer(struct service *service, const json_t *request, struct asker asker)
{
    struct call call = {.service = service,
                        .request = request,
                        .reply = json_object(),
                        .progress = asker.progress,
                        .send = asker.send};

    const struct handler *handler = handler_named(json_get_text(request, "request"));

    mutex_lock(&service->pool->meta->lock);
    int error = dispatch(&call, handler);
    mutex_unlock(&service->pool->meta->lock);
    if (handler && handler->writes)
        supervisor_guard_disks(service->supervisor);
    if (error && !call.why.text[0])
        explain_failure(&call, error);
    if (error)
        json_put_text(call.reply, "error", call.why.text);
    return call.reply;
}
