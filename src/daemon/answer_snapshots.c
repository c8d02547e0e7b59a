/* Requests about snapshots. */
#include "daemon/service.h"

#include <errno.h>

#include "base/clock.h"
#include "base/json.h"
#include "base/thread.h"
#include "snapshot/diff.h"
#include "snapshot/merge.h"
#include "snapshot/rollback.h"
#include "snapshot/snapshot.h"
#include "snapshot/usage.h"
#include "store/write.h"

static int find(struct call *call, const json_t *exact_name, uint32_t *id)
{
    char *name = json_get_exact(exact_name);
    const struct snapshot *found = name ? snapshot_by_name(call->service->pool->fs, name) : NULL;

    if (found)
        *id = found->id;
    else
        why_set(&call->why, "there is no snapshot '%.300s'; 'galloper snapshot list' names them",
                name ? name : "");
    free(name);
    return found ? 0 : -ENOENT;
}

static int make_durable(struct pool *pool)
{
    mutex_unlock(&pool->meta->lock);
    int error = fs_sync(pool->fs);
    mutex_lock(&pool->meta->lock);
    return error;
}

/* `result` is snapshot_take's. */
static int answer_taken(struct call *call, int result, const char *name)
{
    if (result == -EINVAL)
        return FAIL(&call->why, result,
                    "'%.300s' cannot be a snapshot's name; use up to %d bytes of UTF-8, without a "
                    "slash or control characters, and not . or ..",
                    name, FS_NAME_LIMIT);
    if (result == -EEXIST)
        return FAIL(&call->why, result,
                    "there is a snapshot '%s' already; choose another name, or delete that one",
                    name);
    if (result == -EMLINK)
        return FAIL(&call->why, result, "a pool holds at most %d snapshots; delete some first",
                    MOST_SNAPSHOTS);
    if (result == -EOVERFLOW)
        return FAIL(&call->why, result,
                    "this pool has had all the snapshots that it can number; for more, copy the "
                    "files to a new pool");
    if (result > 0)
        json_put_text(call->reply, "name",
                      snapshot_by_id(call->service->pool->fs, (uint32_t)result)->name);
    return MIN(result, 0);
}

int answer_snapshot_create(struct call *call)
{
    struct pool *pool = call->service->pool;
    char *name = json_get_exact(json_object_get(call->request, "name"));
    int error = answer_taken(call, snapshot_take(pool->fs, name, SNAPSHOT_ASKED_FOR, clock_wall()),
                             name ? name : "");

    free(name);
    return error ? error : make_durable(pool);
}

int answer_snapshot_list(struct call *call)
{
    struct fs *fs = call->service->pool->fs;
    json_t *list = json_array();
    struct map freed = {0};

    usage_of_each(fs, &freed);
    json_put_count(call->reply, "snapshot_bytes", usage_of_all(fs));
    for (uint32_t id = 0; snapshots_place(fs, id + 1) < fs->snapshots.table.count;
         meta_breathe(fs->meta)) {
        const struct snapshot *snapshot = &fs->snapshots.table.items[snapshots_place(fs, id + 1)];
        id = snapshot->id;
        if (snapshot->is_deleted)
            continue;
        const uint64_t *bytes = map_get(&freed, KEY_OF(id));
        json_t *item = json_object();
        json_put_text(item, "name", snapshot->name);
        json_put(item, "time", json_integer(snapshot->time.tv_sec));
        json_put(item, "scheduled", json_boolean(snapshot->is_scheduled));
        json_put_count(item, "unique_bytes", bytes ? *bytes : 0);
        json_add(list, item);
    }
    json_put(call->reply, "snapshots", list);
    map_clear(&freed, free);
    return 0;
}

struct listener {
    struct diff_listener base;
    struct call *call;
};

static int send_difference(struct diff_listener *listener, const struct difference *difference)
{
    return call_add_item(
        ((struct listener *)listener)->call,
        must_have(json_pack("[iIio]", (int)difference->kind, (json_int_t)difference->inode,
                            (int)difference->type, json_exact(difference->path))));
}

int answer_snapshot_diff(struct call *call)
{
    const json_t *second = json_object_get(call->request, "newer");
    struct listener listener = {{send_difference}, call};
    uint32_t older, newer = 0;
    int error = find(call, json_object_get(call->request, "older"), &older);

    if (!error && second)
        error = find(call, second, &newer);
    if (error)
        return error;
    if (newer && newer < older)
        return FAIL(&call->why, -EINVAL,
                    "the first snapshot is the later one; give the earlier first");
    error = diff_snapshots(call->service->pool->fs, older, newer, &listener.base);
    return error == -ESTALE ? FAIL(&call->why, error,
                                   "a snapshot was deleted meanwhile; 'galloper snapshot list' "
                                   "names those that are left")
                            : error;
}

int answer_snapshot_delete(struct call *call)
{
    struct pool *pool = call->service->pool;
    ARRAY(uint32_t) doomed = {0};
    const json_t *name;
    uint64_t deleted = 0;
    int error = 0;
    size_t i;

    json_array_foreach(json_object_get(call->request, "names"), i, name) {
        ARRAY_PUSH(doomed, 0);
        error = error ? error : find(call, name, &doomed.items[i]);
    }
    FOR_EACH_ITEM(snapshot, pool->fs->snapshots.table)
        if (json_get_flag(call->request, "all"))
            ARRAY_PUSH(doomed, snapshot->id);
    for (i = 0; !error && i < doomed.count; i++, meta_breathe(pool->meta)) {
        error = snapshot_delete(pool->fs, doomed.items[i]);
        deleted += !error;
        error = error == -ENOENT ? 0 : error;
    }
    free(doomed.items);
    json_put_count(call->reply, "deleted", deleted);
    /* With no mount, there is no background. */
    if (!error && !call->service->mountpoint)
        error = merge_all(pool->fs, call->progress);
    return error ? error : make_durable(pool);
}

int answer_snapshot_rollback(struct call *call)
{
    struct pool *pool = call->service->pool;
    uint32_t target;

    /* Only a command that has the pool to itself can answer this. */
    if (call->send)
        return call->service->mountpoint
                   ? FAIL(&call->why, -EBUSY,
                          "the pool is mounted on %s; unmount it first, or copy files out of the "
                          "snapshot",
                          call->service->mountpoint)
                   : FAIL(&call->why, -EBUSY,
                          "another galloper command is working on this pool; wait for it to end");
    int error = find(call, json_object_get(call->request, "name"), &target);
    if (!error)
        error = answer_taken(call, rollback_begin(pool->fs, target), "");
    if (error == -ENOSPC)
        why_set(&call->why, "the backends have too little room for the records of a rollback; "
                            "delete other snapshots, or add a backend");
    return error ? error : rollback_finish(pool->fs, call->progress);
}
