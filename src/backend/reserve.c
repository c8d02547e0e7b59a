#include "backend/reserve.h"

#include <errno.h>

#include "backend/file.h"

/* Beyond the bytes themselves, for the filesystem's own bookkeeping. */
#define MARGIN (128 * KIB)

struct resize_job {
    struct job job;
    uint64_t size;
};

bool error_is_full(int error)
{
    return error == -ENOSPC || error == -EDQUOT;
}

static bool is_short_of(struct job *job, uint64_t bytes)
{
    struct disk_space space;

    return directory_space(job, &space) == 0 && space.available < bytes + MARGIN;
}

int reserve_blame(struct job *job, int error, uint64_t bytes)
{
    return (error == -EPERM || error == -EIO) && is_short_of(job, bytes) ? -ENOSPC : error;
}

static int fill_with_zeros(struct job *job, int file, uint64_t from, uint64_t to)
{
    uint8_t *zeros = xcalloc(MIB, 1);
    int error = 0;

    for (; !error && from < to; from += MIB)
        error = file_write(job, file, span_of(zeros, MIN(to - from, MIB)), from);
    free(zeros);
    return error;
}

static int resize(struct job *job, uint64_t size)
{
    uint64_t old = 0;
    bool exists = file_size(job, RESERVE_FILE, &old) == 0;
    int file = file_open(job, RESERVE_FILE, exists ? DISK_WRITE : DISK_CREATE);

    if (file < 0)
        return file;
    int error = job->disk->resize(job->disk, file, size);
    if (error == -EOPNOTSUPP)
        error = fill_with_zeros(job, file, old, size);
    /* Some filesystems hand out freed blocks only once the change is durable. */
    return file_close(job, file, error ? error : file_sync(job, file));
}

void reserve_yield(struct job *job, uint64_t bytes, uint64_t floor)
{
    uint64_t size;

    job_enter_alone(job);
    /* If this fails, so does the write that it is for, and that is reported. */
    if (file_size(job, RESERVE_FILE, &size) == 0 && size > floor)
        (void)resize(job, size - MIN(size - floor, bytes + MARGIN));
    job_leave_alone(job);
}

void reserve_yield_if_short(struct job *job, uint64_t bytes)
{
    if (is_short_of(job, bytes))
        reserve_yield(job, bytes, 0);
}

static int run_resize(struct job *job)
{
    job_enter_alone(job);
    int error = resize(job, ((struct resize_job *)job)->size);
    job_leave_alone(job);
    return error;
}

struct job *reserve_resize(struct target target, uint64_t size)
{
    struct resize_job *request = job_new(sizeof(*request), run_resize, NULL);

    request->size = size;
    job_submit(&request->job, target, JOB_BULK);
    return &request->job;
}
