#include "backend/request.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "backend/file.h"
#include "backend/label.h"
#include "backend/reserve.h"

struct remove_request {
    struct job job;
    path_list paths;
    char *witness;
};

static int run_read(struct job *job)
{
    struct read_request *request = (struct read_request *)job;
    int file = file_open(job, request->path, DISK_READ);

    if (file < 0)
        return label_blame(job, file);
    ssize_t size =
        file_read(job, file, request->bytes->data, request->bytes->size, request->offset);
    request->bytes->size = size > 0 ? (size_t)size : 0;
    return label_blame(job, file_close(job, file, (int)MIN(size, 0)));
}

static void release_read(struct job *job)
{
    struct read_request *request = (struct read_request *)job;

    blob_drop(request->bytes);
    free(request->path);
}

struct read_request *request_read(struct target target, const char *path, uint64_t offset,
                                  size_t size)
{
    struct read_request *request = job_new(sizeof(*request), run_read, release_read);

    request->path = xstrdup(path);
    request->offset = offset;
    request->bytes = blob_new(size);
    job_submit(&request->job, target, JOB_URGENT);
    return request;
}

static int run_list(struct job *job)
{
    struct list_request *request = (struct list_request *)job;
    int error = request->latest ? directory_refresh(job, request->path) : 0;

    error = label_blame(job, error ? error : directory_list(job, request->path, &request->listing));
    /* What a writer saw must not be left in the cache for a later reader to believe. */
    if (!error && request->latest)
        (void)directory_refresh(job, request->path);

    return error == -ENOENT ? 0 : error;
}

static void release_list(struct job *job)
{
    struct list_request *request = (struct list_request *)job;

    disk_listing_free(&request->listing);
    free(request->path);
}

static struct list_request *start_list(struct target target, const char *path, bool latest)
{
    struct list_request *request = job_new(sizeof(*request), run_list, release_list);

    request->path = xstrdup(path);
    request->latest = latest;
    job_submit(&request->job, target, JOB_URGENT);
    return request;
}

struct list_request *request_list(struct target target, const char *path)
{
    return start_list(target, path, false);
}

struct list_request *request_latest_list(struct target target, const char *path)
{
    return start_list(target, path, true);
}

static int run_remove(struct job *job)
{
    struct remove_request *request = (struct remove_request *)job;
    int error = 0;

    FOR_EACH_ITEM(path, request->paths) {
        if (!error)
            error = file_check_witness(job, request->witness);
        if (!error)
            error = file_remove(job, *path);
    }
    /* Some filesystems count the space as free only once the removal is durable. */
    if (!error && request->paths.count)
        error = directory_sync_name(job, request->paths.items[0]);
    error = label_blame(job, error);
    return error == -ENOENT ? 0 : error;
}

static void release_remove(struct job *job)
{
    struct remove_request *request = (struct remove_request *)job;

    FOR_EACH_ITEM(path, request->paths)
        free(*path);
    free(request->paths.items);
    free(request->witness);
}

struct job *request_remove(struct target target, path_list paths, const char *witness)
{
    struct remove_request *request = job_new(sizeof(*request), run_remove, release_remove);

    request->paths = paths;
    request->witness = copy_or_null(witness);
    job_submit(&request->job, target, JOB_CHORE);
    return &request->job;
}

struct trim_request {
    struct job job;
    char path[128], witness[128];
    uint64_t size;
};

static struct job *start_trim(struct target target, int (*run)(struct job *), const char *path,
                              uint64_t size, const char *witness)
{
    struct trim_request *request = job_new(sizeof(*request), run, NULL);

    snprintf(request->path, sizeof(request->path), "%s", path);
    snprintf(request->witness, sizeof(request->witness), "%s", witness);
    request->size = size;
    job_submit(&request->job, target, JOB_CHORE);
    return &request->job;
}

static int run_prune(struct job *job)
{
    (void)file_remove(job, ((struct trim_request *)job)->path);
    return 0;
}

struct job *request_prune(struct target target, const char *path)
{
    return start_trim(target, run_prune, path, 0, "");
}

static int run_truncate(struct job *job)
{
    const struct trim_request *request = (struct trim_request *)job;
    uint64_t size = 0;
    int error = file_check_witness(job, request->witness);

    if (!error)
        error = file_size(job, request->path, &size);
    if (error || size <= request->size)
        return error;
    int file = file_open(job, request->path, DISK_WRITE);
    if (file < 0)
        return file;
    error = file_resize(job, file, request->size);
    return file_close(job, file, error ? error : file_sync(job, file));
}

struct job *request_truncate(struct target target, const char *path, uint64_t size,
                             const char *witness)
{
    return start_trim(target, run_truncate, path, size, witness);
}

struct anchor_request {
    struct job job;
    int directory;
};

static int run_anchor(struct job *job)
{
    struct anchor_request *request = (struct anchor_request *)job;

    request->directory = file_open(job, "", DISK_READ);
    return MIN(request->directory, 0);
}

static void release_anchor(struct job *job)
{
    const struct anchor_request *request = (struct anchor_request *)job;

    if (request->directory >= 0)
        (void)file_close(job, request->directory, 0); /* Nothing was written through it. */
}

struct job *request_anchor(struct target target)
{
    struct anchor_request *request = job_new(sizeof(*request), run_anchor, release_anchor);

    request->directory = -1;
    job_submit(&request->job, target, JOB_URGENT);
    return &request->job;
}

static int run_space(struct job *job)
{
    struct space_request *request = (struct space_request *)job;

    /* Without it the answer is only older. */
    if (request->settled && job_proceed(job) == 0)
        (void)job->disk->settle(job->disk, job->root);
    request->reserve = reserve_measure(job, "");
    return directory_space(job, &request->space);
}

struct space_request *request_space(struct target target, bool settled)
{
    struct space_request *request = job_new(sizeof(*request), run_space, NULL);

    request->settled = settled;

    job_submit(&request->job, target, JOB_URGENT);
    return request;
}
