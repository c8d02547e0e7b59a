#include "cli/read_speeds.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <string.h>

#include "backend/file.h"
#include "backend/label.h"
#include "base/blob.h"
#include "base/clock.h"
#include "cli/interrupt.h"

#define FILE_MIB 32
/* A limiter, or a disk's own cache, allows a burst at first. */
#define WARM_UP (300 * MILLISECOND)
#define DURATION (1500 * MILLISECOND)
#define SAME_WITHIN 1.12 /* Closer than this is noise, and equal weights make larger cells. */

struct trial {
    struct job job;
    char name[64];
    double speed;
};

static int write_file(struct trial *trial)
{
    struct blob *noise = blob_new(MIB);
    uint64_t state = (uint64_t)clock_now();
    int file = file_open(&trial->job, trial->name, DISK_CREATE), error = MIN(file, 0);

    /* Different in every block, so that nothing below can compress or share it. */
    for (unsigned written = 0; !error && written < FILE_MIB && !interrupt_is_pending(); written++) {
        for (size_t i = 0; i < MIB; i += 4) {
            state = state * 6364136223846793005U + 1442695040888963407U;
            store_be(noise->data + i, state >> 32, 4);
        }
        error = file_write(&trial->job, file, blob_span(noise), written * MIB);
        if (error == -ENOSPC && written >= 2) {
            error = 0;
            break;
        }
    }
    blob_drop(noise);
    return file < 0 ? file
                    : file_close(&trial->job, file, error ? error : file_sync(&trial->job, file));
}

static int read_file(struct trial *trial)
{
    struct blob *block = blob_new(MIB);
    int64_t counted_from = 0, start = clock_now();
    uint64_t offset = 0, bytes = 0;
    int file = file_open(&trial->job, trial->name, DISK_READ);
    ssize_t got = MIN(file, 0);

    /* Where direct reads are refused, dropping the cache before each pass has to do. */
    if (file >= 0)
        (void)fcntl(file, F_SETFL, O_DIRECT);
    while (got >= 0 && !interrupt_is_pending() && (bytes == 0 || clock_now() < start + DURATION)) {
        if (offset == 0)
            (void)posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
        got = file_read(&trial->job, file, block->data, MIB, offset);
        got = got == 0 && offset == 0 ? -EIO : got;
        offset = got == (ssize_t)MIB ? offset + MIB : 0;
        if (counted_from)
            bytes += (uint64_t)MAX(got, 0);
        else if (clock_now() > start + WARM_UP)
            counted_from = clock_now();
    }
    trial->speed = (double)bytes / MIB * SECOND / (double)(clock_now() - counted_from);
    blob_drop(block);
    return file < 0 ? file : file_close(&trial->job, file, (int)MIN(got, 0));
}

static int run_write(struct job *job)
{
    return write_file((struct trial *)job);
}

static int run_read(struct job *job)
{
    return read_file((struct trial *)job);
}

static int run_remove(struct job *job)
{
    return file_remove(job, ((struct trial *)job)->name);
}

/* All at once, as a reader of the pool uses them. */
static int run_everywhere(struct backend **backends, size_t count, int (*run)(struct job *),
                          double *speeds, struct why *why)
{
    struct trial *trials[MAX_BACKENDS];
    int failure = 0;

    for (size_t i = 0; i < count; i++) {
        trials[i] = job_new(sizeof(struct trial), run, NULL);
        strcpy(trials[i]->name, SPEED_TEST_FILE);
        job_submit(&trials[i]->job, (struct target){.backend = backends[i]}, JOB_URGENT);
    }
    for (size_t i = 0; i < count; i++) {
        int error = job_wait(&trials[i]->job);
        if (error && !failure)
            failure =
                FAIL(why, error, "cannot measure the speed of %s: %s; give the weights as numbers",
                     backend_path(backends[i]), strerror(-error));
        if (!error && speeds)
            speeds[i] = trials[i]->speed;
        job_drop(&trials[i]->job);
    }
    return failure;
}

static char *format_speeds(const double *speeds, size_t count)
{
    double *levelled = xcalloc(count, sizeof(*levelled));
    char *list = xstrdup("");

    for (size_t i = 0; i < count; i++) {
        double sum = 0, near = 0;
        for (size_t j = i; j < count; j++)
            if (!levelled[j] && !levelled[i] &&
                fabs(log(speeds[j] / speeds[i])) < log(SAME_WITHIN)) {
                sum += speeds[j];
                near++;
            }
        for (size_t j = count; near && j-- > i;)
            if (!levelled[j] && fabs(log(speeds[j] / speeds[i])) < log(SAME_WITHIN))
                levelled[j] = sum / near;
        char *longer = xasprintf("%s%s%.*f", list, i ? "," : "",
                                 levelled[i] >= 100 ? 0
                                 : levelled[i] >= 1 ? 1
                                                    : 4,
                                 levelled[i]);
        free(list);
        list = longer;
    }
    free(levelled);
    return list;
}

char *read_speeds_measure(const struct settings *settings, struct why *why)
{
    struct backend *backends[MAX_BACKENDS];
    double speeds[MAX_BACKENDS] = {0};
    size_t count = 0;

    interrupt_defer();
    FOR_EACH_ITEM(backend, settings->backends)
        if (!backend->spare)
            backends[count++] =
                backend_open(disk_system(), backend->path, MAX(settings->io_timeout, 60 * SECOND));
    int error = run_everywhere(backends, count, run_write, NULL, why);
    if (!error)
        error = run_everywhere(backends, count, run_read, speeds, why);
    struct why removing;
    if (run_everywhere(backends, count, run_remove, NULL, &removing) && !error)
        error = FAIL(why, -EIO, "%s", removing.text);
    for (size_t i = 0; i < count; i++)
        backend_close(backends[i]);
    if (interrupt_is_pending())
        error = FAIL(why, -EINTR, "interrupted; nothing was changed");
    interrupt_allow();
    return error ? NULL : format_speeds(speeds, count);
}
