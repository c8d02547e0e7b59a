#include "backend/reserve.h"

#include <errno.h>
#include <stdio.h>

#include "backend/file.h"

/* Beyond the bytes themselves, for the filesystem's own bookkeeping. */
#define MARGIN (128 * KIB)
#define MOST_FREED_MEANWHILE (256 * MIB)

struct resize_job {
    struct job job;
    struct reserve size;
};

struct placeholder {
    char path[80];
};

static struct placeholder placeholder(const char *directory, unsigned number)
{
    struct placeholder name;

    snprintf(name.path, sizeof(name.path), "%s" RESERVE_FILE ".%u", directory, number);
    return name;
}

bool error_is_full(int error)
{
    return error == -ENOSPC || error == -EDQUOT;
}

struct reserve reserve_measure(struct job *job, const char *directory)
{
    struct reserve reserve = {.files = RESERVE_MOST_FILES};
    char *path = xasprintf("%s" RESERVE_FILE, directory);

    if (file_size(job, path, &reserve.bytes))
        reserve.bytes = 0;
    free(path);
    while (reserve.files &&
           file_size(job, placeholder(directory, reserve.files).path, &(uint64_t){0}))
        reserve.files--;
    return reserve;
}

static bool lacks_bytes(const struct disk_space *space, uint64_t bytes)
{
    return space->available < bytes + MARGIN;
}

static bool lacks_files(const struct disk_space *space)
{
    return space->total_files && !space->available_files;
}

enum blame reserve_blame(struct job *job, int error, uint64_t bytes)
{
    struct disk_space space;

    if (error_is_full(error))
        return BLAME_ROOM;
    if ((error != -EPERM && error != -EIO) || directory_space(job, &space))
        return BLAME_OTHER;
    if (lacks_bytes(&space, bytes) || lacks_files(&space))
        return BLAME_ROOM;
    return lacks_bytes(&space, bytes + MIN(space.total / 8, MOST_FREED_MEANWHILE)) ||
                   (space.total_files && space.available_files <= RESERVE_MOST_FILES)
               ? BLAME_PERHAPS_ROOM
               : BLAME_OTHER;
}

static int grow(struct job *job, int file, uint64_t from, uint64_t to)
{
    bool allocates = true;
    int error = 0;

    for (uint64_t next; !error && from < to; from = next) {
        next = MIN(from - from % RESERVE_STEP + RESERVE_STEP, to);
        error = allocates ? file_resize(job, file, next) : -EOPNOTSUPP;
        allocates = error != -EOPNOTSUPP;
        if (!allocates)
            error = file_write_noise(job, file, next - from, from);
    }
    return error;
}

static int resize(struct job *job, uint64_t size)
{
    uint64_t old = 0;
    bool exists = file_size(job, RESERVE_FILE, &old) == 0;
    int file = file_open(job, RESERVE_FILE, exists ? DISK_WRITE : DISK_CREATE);

    if (file < 0)
        return file;
    int error = size < old ? file_resize(job, file, size) : grow(job, file, old, size);
    /* Some filesystems hand out freed blocks only once the change is durable. */
    int synced = file_sync(job, file);
    return file_close(job, file, error ? error : synced);
}

static int set_files(struct job *job, unsigned had, unsigned wanted)
{
    unsigned files = had;
    int error = 0;

    while (!error && files > wanted)
        error = file_remove(job, placeholder("", files--).path);
    while (!error && files < wanted) {
        int file = file_open(job, placeholder("", ++files).path, DISK_CREATE);
        error = file < 0 ? file : file_close(job, file, 0);
    }
    return error || had == wanted ? error : directory_sync_name(job, RESERVE_FILE);
}

/* The big file's own inode goes last, and only to a shard: merging those is what frees more. */
static bool yield_file(struct job *job, struct reserve reserve, bool for_shard)
{
    if (reserve.files)
        return set_files(job, reserve.files, reserve.files - 1) == 0;
    return for_shard && file_size(job, RESERVE_FILE, &(uint64_t){0}) == 0 &&
           file_remove(job, RESERVE_FILE) == 0 && directory_sync_name(job, RESERVE_FILE) == 0;
}

static bool yield_bytes(struct job *job, struct reserve reserve, const struct disk_space *space,
                        struct shortfall shortfall)
{
    uint64_t spare = left_after(reserve.bytes, shortfall.floor);
    uint64_t size = left_after(reserve.bytes, shortfall.bytes + MARGIN);

    /* An earlier version's reserve is one extent, of which btrfs frees nothing until it frees all.
     */
    if (shortfall.again && space->may_share && reserve.bytes &&
        lacks_bytes(space, shortfall.bytes)) {
        bool emptied = resize(job, 0) == 0;
        (void)resize(job, MAX(size, MIN(reserve.bytes, shortfall.floor))); /* As far as it fits. */
        return emptied;
    }
    if (!spare || (!shortfall.again && space->available + spare < shortfall.bytes))
        return false;
    return resize(job, MAX(size - size % RESERVE_STEP, shortfall.floor)) == 0;
}

bool reserve_yield(struct job *job, struct shortfall shortfall)
{
    struct disk_space space;

    job_enter_alone(job);
    struct reserve reserve = reserve_measure(job, "");
    bool yielded =
        directory_space(job, &space) == 0 &&
        (shortfall.creates && lacks_files(&space) ? yield_file(job, reserve, shortfall.floor > 0)
                                                  : yield_bytes(job, reserve, &space, shortfall));
    job_leave_alone(job);
    return yielded;
}

void reserve_yield_if_short(struct job *job, uint64_t bytes)
{
    struct disk_space space;

    /* If this fails, so does the write that it is for, and that is reported. */
    if (directory_space(job, &space) == 0 && lacks_bytes(&space, bytes))
        (void)reserve_yield(job, (struct shortfall){.bytes = bytes});
}

static int run_resize(struct job *job)
{
    struct reserve wanted = ((struct resize_job *)job)->size;

    job_enter_alone(job);
    struct reserve has = reserve_measure(job, "");
    int error = has.bytes == wanted.bytes ? 0 : resize(job, wanted.bytes);
    int files = set_files(job, has.files, wanted.files);
    job_leave_alone(job);
    return error ? error : files;
}

struct job *reserve_resize(struct target target, struct reserve size)
{
    struct resize_job *request = job_new(sizeof(*request), run_resize, NULL);

    request->size = size;
    job_submit(&request->job, target, JOB_CHORE);
    return &request->job;
}
