#include "backend/shared_space.h"

#include <string.h>

#include "backend/file.h"
#include "backend/label.h"
#include "backend/request.h"

#define MARK_SIZE (256 * KIB)
#define TRIES 3 /* While other programs disturb the readings. */

struct search {
    const struct target *targets;
    size_t count;
    bool *candidates, *agreeing;
};

static int run_mark(struct job *job)
{
    int file = file_open(job, SHARING_FILE, DISK_CREATE);

    if (file < 0)
        return file;
    int error = file_write_noise(job, file, MARK_SIZE, 0);
    return file_close(job, file, error ? error : file_sync(job, file));
}

static int mark(struct target target)
{
    struct job *job = job_new(sizeof(*job), run_mark, NULL);

    job_submit(job, target, JOB_URGENT);
    return job_finish(job);
}

static void unmark(struct target target)
{
    path_list paths = {0};

    ARRAY_PUSH(paths, xstrdup(SHARING_FILE));
    (void)job_finish(request_remove(target, paths, NULL)); /* If it stays, it is overwritten. */
}

/* UINT64_MAX if it does not say. */
static uint64_t read_available(struct target target)
{
    struct space_request *request = request_space(target, true);
    uint64_t available = job_wait(&request->job) ? UINT64_MAX : request->space.available;

    job_drop(&request->job);
    return available;
}

struct span_of_readings {
    uint64_t least, most;
};

/* One that shares must lie between two readings of the first. Returns how far those ranged. */
static struct span_of_readings compare(struct search *search, size_t first)
{
    uint64_t before = read_available(search->targets[first]);
    struct span_of_readings all = {before, before};

    for (size_t i = first + 1; i < search->count; i++) {
        if (!search->agreeing[i])
            continue;
        uint64_t other = read_available(search->targets[i]);
        uint64_t after = read_available(search->targets[first]);
        search->agreeing[i] = other >= MIN(before, after) && other <= MAX(before, after);
        all = (struct span_of_readings){MIN(all.least, after), MAX(all.most, after)};
        before = after;
    }
    return all;
}

/* Leaves in `agreeing` those that surely share. Returns whether another try could find more. */
static bool try_once(struct search *search, size_t first)
{
    memcpy(search->agreeing, search->candidates, search->count);
    struct span_of_readings plain = compare(search, first), marked = plain;
    bool marks = memchr(search->agreeing, true, search->count);

    if (marks && mark(search->targets[first]) == 0)
        marked = compare(search, first);
    if (marks)
        unmark(search->targets[first]);
    bool apart = plain.most != UINT64_MAX && marked.most + MARK_SIZE / 2 < plain.least;
    bool undecided = !apart && memchr(search->agreeing, true, search->count);
    if (!apart)
        memset(search->agreeing, false, search->count);
    return undecided || plain.least != plain.most || marked.least != marked.most;
}

void shared_space_find(const struct target *targets, struct disk_space *spaces, size_t count)
{
    struct search search = {targets, count, xcalloc(count, 1), xcalloc(count, 1)};
    bool *placed = xcalloc(count, 1);

    for (size_t i = 0; i < count; i++)
        placed[i] = !targets[i].backend || !spaces[i].may_share;
    for (size_t first = 0; first < count; first++) {
        for (unsigned tries = 0, again = !placed[first]; again && tries < TRIES; tries++) {
            for (size_t i = 0; i < count; i++) {
                placed[i] |= spaces[i].device == spaces[first].device;
                search.candidates[i] = !placed[i];
            }
            again = memchr(search.candidates, true, count) && try_once(&search, first);
            for (size_t i = 0; i < count; i++)
                if (search.candidates[i] && search.agreeing[i]) {
                    spaces[i].device = spaces[first].device;
                    placed[i] = true;
                }
        }
    }
    free(search.candidates);
    free(search.agreeing);
    free(placed);
}
