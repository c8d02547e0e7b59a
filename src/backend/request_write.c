/* Durable writes, alone or in company. */
#include <assert.h>
#include <errno.h>
#include <string.h>

#include "backend/file.h"
#include "backend/label.h"
#include "backend/request.h"

/* A new directory and a new file may each need an inode, and then the bytes their room. */
#define MOST_YIELDS 4
#define MOST_DOUBTS 3
#define MOST_IN_COMPANY 12

struct write_request {
    struct job job;
    struct write_order order; /* With strings of its own. */
    int file;                 /* While it is written in company. */
    /* A sync may have dropped any name in a directory, and a second would not say so. */
    bool lost_names;
};

/* The root is never made here: without it, this is the bare mount point of a missing disk. */
static int make_parents(struct write_request *request, bool only_nested)
{
    char *parent = xstrdup(request->order.path), *slash = strchr(parent, '/');
    int error = 0;

    if (slash && only_nested)
        slash = strchr(slash + 1, '/');
    for (; !error && slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        error = directory_make(&request->job, parent);
        /* If it is there, the error was its sync's, and it could not be taken back. */
        request->lost_names |= error == -EIO && !file_size(&request->job, parent, &(uint64_t){0});
        *slash = '/';
    }
    free(parent);
    return error;
}

static int create_file(struct write_request *request)
{
    const struct write_order *order = &request->order;
    struct job *job = &request->job;
    /* Another job may have made a nested directory a moment ago, and not synced its name yet. */
    int error = make_parents(request, true);

    if (!error)
        error = file_store(job, order->path, DISK_CREATE, 0, order->parts, WRITE_PARTS);
    if (error == -ENOENT && make_parents(request, false) == 0)
        error = file_store(job, order->path, DISK_CREATE, 0, order->parts, WRITE_PARTS);
    if (error)
        (void)file_remove(job, order->path); /* If it stays, it is swept up as a stray. */
    return error;
}

static size_t size_of(const struct write_order *order)
{
    size_t size = 0;

    for (size_t i = 0; i < WRITE_PARTS; i++)
        size += order->parts[i].size;
    return size;
}

static enum blame blame_for(struct write_request *request, int error)
{
    return request->lost_names ? BLAME_OTHER
                               : reserve_blame(&request->job, error, size_of(&request->order));
}

static int as_full(int error)
{
    return error_is_full(error) ? error : -ENOSPC;
}

static int run_write(struct job *job)
{
    struct write_request *request = (struct write_request *)job;
    const struct write_order *order = &request->order;
    size_t size = size_of(order);
    int error;

    if (order->look_for_room)
        reserve_yield_if_short(job, size);
    /* Writing the same bytes again also makes up for a sync that failed (invariant 14). */
    for (unsigned yields = 0, doubts = 0;;) {
        error = order->create ? create_file(request)
                              : file_store(job, order->path, DISK_WRITE, order->offset,
                                           order->parts, WRITE_PARTS);
        enum blame blame = blame_for(request, error);
        if (blame == BLAME_PERHAPS_ROOM && doubts++ < MOST_DOUBTS)
            continue;
        if (blame != BLAME_ROOM)
            break;
        error = as_full(error);
        if (yields == MOST_YIELDS ||
            !reserve_yield(
                job, (struct shortfall){size, order->create, order->reserve_floor, yields++ > 0}))
            break;
    }
    if (!error && order->publish_as) {
        error = file_rename(job, order->path, order->publish_as);
        error = reserve_blame(job, error, 0) == BLAME_ROOM ? as_full(error) : error;
    }
    if (!error && (order->create || order->publish_as))
        error = directory_sync_name(job, order->path);
    return label_blame(job, error ? error : file_check_witness(job, order->witness));
}

static int push_new_file(struct write_request *request)
{
    struct job *job = &request->job;

    request->file = file_open(job, request->order.path, DISK_CREATE);
    if (request->file < 0)
        return request->file;
    int error = file_write_parts(job, request->file, 0, request->order.parts, WRITE_PARTS);
    return error ? error : file_push(job, request->file);
}

static int sync_new_file(struct write_request *request, int error)
{
    struct job *job = &request->job;

    if (request->file < 0)
        return error;
    error = file_close(job, request->file, error ? error : file_sync(job, request->file));
    if (error)
        (void)file_remove(job, request->order.path); /* If it stays, it is swept up as a stray. */
    return error;
}

static char *directory_of(const struct write_request *request)
{
    const char *path = request->order.path, *slash = strrchr(path, '/');

    return xasprintf("%s/%.*s", request->job.root, slash ? (int)(slash - path) : 0, path);
}

/*
 * The memo is a directory whose own name is known to be durable: an earlier writer may have made
 * one and died. `synced` says that its entries are too.
 */
static int sync_new_name(struct write_request *request, bool synced)
{
    struct job *job = &request->job;
    char **memo = job_memo(job), *directory = directory_of(request);
    bool known = *memo && strcmp(*memo, directory) == 0;
    int error = known ? 0 : make_parents(request, true);

    if (!error && !(known && synced))
        error = directory_sync_name(job, request->order.path);
    replace_string(memo, error ? NULL : directory);
    free(directory);
    return error;
}

/* A failed sync may have dropped any of the names, and a second would not say so: invariant 14. */
static void sync_new_names(struct write_request *const *requests, size_t count)
{
    bool synced = false;
    int error = 0;

    for (size_t i = 0; i < count; i++) {
        struct job *job = &requests[i]->job;
        if (job->outcome)
            continue;
        error = job->outcome = error ? error : sync_new_name(requests[i], synced);
        requests[i]->lost_names = error == -EIO;
        synced = true;
        if (error)
            (void)file_remove(job, requests[i]->order.path); /* If it stays, it is a stray. */
    }
}

/* One that lacked only its directory, or room that the reserve may have, tries again alone. */
static int conclude(struct write_request *request, int error)
{
    if (error)
        replace_string(job_memo(&request->job), NULL);
    return error == -ENOENT || blame_for(request, error) != BLAME_OTHER
               ? run_write(&request->job)
               : label_blame(&request->job, error);
}

/* Before the waiter wakes, or it may take new buffers while a worker still holds the old. */
static void drop_bytes(struct write_request *request)
{
    for (size_t i = 0; i < WRITE_PARTS; i++) {
        blob_drop(request->order.owners[i]);
        request->order.owners[i] = NULL;
    }
}

static int run_alone(struct job *job)
{
    int error = run_write(job);

    drop_bytes((struct write_request *)job);
    return error;
}

/* Each step is done for all before the next, since a sync costs a hard disk several seeks. */
static int run_in_company(struct job *leader)
{
    struct write_request *requests[MOST_IN_COMPANY];
    size_t count = 0;
    struct job *next = leader;

    do {
        requests[count] = (struct write_request *)next;
        next->outcome = push_new_file(requests[count++]);
        next = count < MOST_IN_COMPANY ? job_adopt(leader) : NULL;
    } while (next);
    for (size_t i = 0; i < count; i++)
        requests[i]->job.outcome = sync_new_file(requests[i], requests[i]->job.outcome);
    for (size_t i = 0; i < count; i++) {
        struct job *job = &requests[i]->job;
        if (!job->outcome && requests[i]->order.publish_as)
            job->outcome = file_rename(job, requests[i]->order.path, requests[i]->order.publish_as);
    }
    sync_new_names(requests, count);
    for (size_t i = 0; i < count; i++) {
        requests[i]->job.outcome = conclude(requests[i], requests[i]->job.outcome);
        drop_bytes(requests[i]);
    }
    return leader->outcome;
}

static void release_write(struct job *job)
{
    struct write_order *order = &((struct write_request *)job)->order;

    drop_bytes((struct write_request *)job);
    free((char *)order->path);
    free((char *)order->publish_as);
    free((char *)order->witness);
}

struct job *request_write(struct target target, const struct write_order *order)
{
    bool in_company = order->priority == JOB_STORE;
    struct write_request *request =
        job_new(sizeof(*request), in_company ? run_in_company : run_alone, release_write);

    assert(!in_company || (order->create && !order->witness && !order->look_for_room));

    request->order = *order;
    request->order.path = xstrdup(order->path);
    request->order.publish_as = copy_or_null(order->publish_as);
    request->order.witness = copy_or_null(order->witness);
    for (size_t i = 0; i < WRITE_PARTS; i++)
        if (order->owners[i])
            blob_hold(order->owners[i]);
    job_submit(&request->job, target, order->priority);
    return &request->job;
}
