#include "backend/backend.h"

#include <assert.h>
#include <errno.h>

#include "base/clock.h"
#include "base/thread.h"

#define MOST_OVERTAKEN 4

TAILQ_HEAD(job_queue, job);

struct backend {
    struct disk *disk;
    char *path;
    int64_t timeout; /* Unless it has a... */
    struct deadlines *deadlines;
    struct pulse pulse;
    char *memo;
    pthread_mutex_t alone; /* Only workers take it, so a hang under it stays within this backend. */

    pthread_mutex_t lock; /* Guards the rest. */
    pthread_cond_t work, worker_left;
    struct job_queue queued[JOB_PRIORITIES], running;
    unsigned running_of[JOB_PRIORITIES];
    unsigned workers, idle_workers;
    unsigned stuck; /* Jobs given up on that still run. */
    int64_t stalled_since;
    int64_t read_time; /* A moving average. */
    bool closing, abandoned;
};

struct backend *backend_open(struct disk *disk, const char *path, int64_t timeout)
{
    struct backend *backend = xcalloc(1, sizeof(*backend));

    backend->disk = disk;
    backend->path = xstrdup(path);
    backend->timeout = timeout;
    mutex_init(&backend->alone);
    mutex_init(&backend->lock);
    cond_init(&backend->work);
    cond_init(&backend->worker_left);
    for (size_t i = 0; i < JOB_PRIORITIES; i++)
        TAILQ_INIT(&backend->queued[i]);
    TAILQ_INIT(&backend->running);
    return backend;
}

struct backend *backend_open_among(struct disk *disk, const char *path, struct deadlines *deadlines)
{
    struct backend *backend = backend_open(disk, path, 0);

    backend->deadlines = deadlines;
    deadlines_join(deadlines, &backend->pulse);
    return backend;
}

static void destroy(struct backend *backend)
{
    mutex_destroy(&backend->alone);
    mutex_destroy(&backend->lock);
    cond_destroy(&backend->work);
    cond_destroy(&backend->worker_left);
    free(backend->memo);
    free(backend->path);
    free(backend);
}

const char *backend_path(const struct backend *backend)
{
    return backend->path;
}

struct pulse *backend_pulse(struct backend *backend)
{
    return &backend->pulse;
}

static void complete(struct job *job, int result)
{
    job->state = JOB_DONE;
    job->result = result;
    cond_broadcast(&job->done);
}

static void fail_queued(struct backend *backend, int error)
{
    for (size_t i = 0; i < COUNT_OF(backend->queued); i++) {
        struct job *job = TAILQ_FIRST(&backend->queued[i]);
        TAILQ_INIT(&backend->queued[i]);
        while (job) {
            struct job *next = TAILQ_NEXT(job, link);
            complete(job, error);
            job_drop(job);
            job = next;
        }
    }
}

/* Gives up on everything if a running job is overdue. Returns when to look again. */
static int64_t enforce_deadline(struct backend *backend)
{
    int64_t now = clock_now(), since = now;
    struct job *job;

    TAILQ_FOREACH(job, &backend->running, link)
        if (!job->given_up)
            since = MIN(since, *job->progress_at);
    int64_t due = backend->deadlines ? deadlines_due(backend->deadlines, &backend->pulse, since)
                                     : since + backend->timeout;
    if (due > now)
        return due;
    backend->stalled_since = since;
    TAILQ_FOREACH(job, &backend->running, link)
        if (!job->given_up) {
            backend->stuck++;
            for (struct job *each = job; each; each = each->companion) {
                each->given_up = true;
                complete(each, -ETIMEDOUT);
            }
        }
    fail_queued(backend, -ETIMEDOUT);
    return now;
}

bool backend_is_stalled(struct backend *backend)
{
    mutex_lock(&backend->lock);
    enforce_deadline(backend);
    bool stalled = backend->stuck > 0;
    mutex_unlock(&backend->lock);
    return stalled;
}

int64_t backend_stalled_since(struct backend *backend)
{
    mutex_lock(&backend->lock);
    int64_t since = backend->stalled_since;
    mutex_unlock(&backend->lock);
    return since;
}

bool backend_is_idle(struct backend *backend)
{
    mutex_lock(&backend->lock);
    bool idle = TAILQ_EMPTY(&backend->running);
    for (size_t i = 0; i < JOB_PRIORITIES; i++)
        idle &= TAILQ_EMPTY(&backend->queued[i]);
    mutex_unlock(&backend->lock);
    return idle;
}

int64_t backend_read_delay(struct backend *backend, bool with_queue)
{
    const struct job *job;
    unsigned waiting = 0;

    mutex_lock(&backend->lock);
    int64_t delay = backend->read_time;
    TAILQ_FOREACH(job, &backend->running, link) {
        delay = job->is_read ? MAX(delay, clock_now() - job->started_at) : delay;
        waiting++;
    }
    TAILQ_FOREACH(job, &backend->queued[JOB_URGENT], link)
        waiting++;
    mutex_unlock(&backend->lock);
    return with_queue ? delay * (1 + waiting) : delay;
}

void backend_close(struct backend *backend)
{
    mutex_lock(&backend->lock);
    backend->closing = true;
    fail_queued(backend, -ECANCELED);
    cond_broadcast(&backend->work);
    for (int64_t due = enforce_deadline(backend); backend->workers > backend->stuck;
         due = enforce_deadline(backend))
        cond_wait_until(&backend->worker_left, &backend->lock, due);
    if (backend->deadlines)
        deadlines_leave(backend->deadlines, &backend->pulse);
    bool last = backend->workers == 0;
    backend->abandoned = !last;
    mutex_unlock(&backend->lock);
    if (last)
        destroy(backend);
}

static struct job *next_job(struct backend *backend)
{
    struct job *job = TAILQ_FIRST(&backend->queued[JOB_URGENT]);

    for (size_t i = JOB_URGENT + 1; !job && i < JOB_PRIORITIES; i++)
        job = backend->running_of[i] ? NULL : TAILQ_FIRST(&backend->queued[i]);
    return job;
}

static void end_companions(struct job *leader)
{
    for (struct job *job = leader->companion, *next; job; job = next) {
        next = job->companion;
        if (!job->given_up)
            complete(job, job->outcome);
        job_drop(job);
    }
}

static void run_job(struct backend *backend, struct job *job)
{
    TAILQ_REMOVE(&backend->queued[job->priority], job, link);
    TAILQ_INSERT_TAIL(&backend->running, job, link);
    job->state = JOB_RUNNING;
    for (job->progress_at = backend->pulse.moved_at; *job->progress_at;)
        job->progress_at++;
    *job->progress_at = job->started_at = clock_now();
    backend->running_of[job->priority]++;
    mutex_unlock(&backend->lock);

    int result = job->references > 1 ? job->run(job) : -ECANCELED;

    mutex_lock(&backend->lock);
    *job->progress_at = 0;
    backend->running_of[job->priority]--;
    if (job->is_read && result != -ECANCELED)
        backend->read_time += (clock_now() - job->started_at - backend->read_time) / 4;
    TAILQ_REMOVE(&backend->running, job, link);
    backend->stuck -= job->given_up;
    job->result = job->given_up ? job->result : result;
    job->state = JOB_DONE;
    end_companions(job);
    backend->idle_workers++;
    /* Whoever is woken with the lock held only goes to sleep on that. */
    mutex_unlock(&backend->lock);
    cond_broadcast(&job->done);
    job_drop(job);
    mutex_lock(&backend->lock);
}

static void *work(void *argument)
{
    struct backend *backend = argument;

    mutex_lock(&backend->lock);
    while (!backend->closing) {
        struct job *job = next_job(backend);
        if (job) {
            backend->idle_workers--;
            run_job(backend, job);
        } else {
            cond_wait(&backend->work, &backend->lock);
        }
    }
    bool last = --backend->workers == 0 && backend->abandoned;
    cond_broadcast(&backend->worker_left);
    mutex_unlock(&backend->lock);
    if (last)
        destroy(backend);
    return NULL;
}

/* Returns whether a worker should be woken. */
static bool enqueue(struct backend *backend, struct job *job)
{
    bool crowded = backend->idle_workers == 0 || next_job(backend);

    TAILQ_INSERT_TAIL(&backend->queued[job->priority], job, link);
    if (crowded && backend->workers < BACKEND_WORKERS) {
        backend->workers++;
        backend->idle_workers++;
        thread_detach(thread_start("backend", work, backend));
    }
    return next_job(backend) != NULL;
}

void *job_new(size_t size, int (*run)(struct job *), void (*release)(struct job *))
{
    struct job *job = xcalloc(1, size);

    job->run = run;
    job->release = release;
    job->references = 1;
    cond_init(&job->done);
    return job;
}

char *target_root(struct target target)
{
    if (id_is_zero(&target.member))
        return xstrdup(target.backend->path);
    return xasprintf("%s/" MEMBER_PREFIX "%s", target.backend->path,
                     id_format(&target.member).text);
}

void job_submit(struct job *job, struct target target, enum job_priority priority)
{
    struct backend *backend = target.backend;

    job->priority = priority;
    if (!backend) {
        complete(job, -ENODEV);
        return;
    }
    job->backend = backend;
    job->disk = backend->disk;
    job->root = target_root(target);
    mutex_lock(&backend->lock);
    bool wakes = false;
    if (backend->stuck) {
        complete(job, -ETIMEDOUT);
    } else {
        job_hold(job);
        wakes = enqueue(backend, job);
    }
    mutex_unlock(&backend->lock);
    if (wakes)
        cond_signal(&backend->work);
}

void job_hurry(struct job *job)
{
    struct backend *backend = job->backend;

    if (!backend)
        return;
    mutex_lock(&backend->lock);
    if (job->state == JOB_QUEUED && !job->is_hurried) {
        struct job *first = job, *before = TAILQ_PREV(job, job_queue, link);
        for (; before && !before->is_hurried && before->overtaken < MOST_OVERTAKEN;
             before = TAILQ_PREV(before, job_queue, link)) {
            before->overtaken++;
            first = before;
        }
        if (first != job) {
            TAILQ_REMOVE(&backend->queued[job->priority], job, link);
            TAILQ_INSERT_BEFORE(first, job, link);
        }
        job->is_hurried = true;
    }
    mutex_unlock(&backend->lock);
}

struct job *job_adopt(struct job *leader)
{
    struct backend *backend = leader->backend;

    mutex_lock(&backend->lock);
    struct job *job = TAILQ_FIRST(&backend->queued[leader->priority]);
    if (job && job->run == leader->run && job->references > 1 && !leader->given_up) {
        TAILQ_REMOVE(&backend->queued[job->priority], job, link);
        job->state = JOB_RUNNING;
        job->progress_at = leader->progress_at;
        job->companion = leader->companion;
        leader->companion = job;
    } else {
        job = NULL;
    }
    mutex_unlock(&backend->lock);
    return job;
}

int job_wait_until(struct job *job, int64_t deadline)
{
    struct backend *backend = job->backend;

    if (!backend)
        return job->result;
    mutex_lock(&backend->lock);
    while (job->state != JOB_DONE) {
        int64_t due = enforce_deadline(backend);
        if (job->state == JOB_DONE || clock_now() >= deadline)
            break;
        cond_wait_until(&job->done, &backend->lock, MIN(due, deadline));
    }
    int result = job->state == JOB_DONE ? job->result : -EINPROGRESS;
    mutex_unlock(&backend->lock);
    return result;
}

int job_wait(struct job *job)
{
    return job_wait_until(job, INT64_MAX);
}

void job_hold(struct job *job)
{
    job->references++;
}

void job_drop(struct job *job)
{
    if (!job || --job->references > 0)
        return;
    if (job->release)
        job->release(job);
    cond_destroy(&job->done);
    free(job->root);
    free(job);
}

int job_finish(struct job *job)
{
    int result = job_wait(job);

    job_drop(job);
    return result;
}

int job_proceed(struct job *job)
{
    *job->progress_at = clock_now();
    return job->given_up ? -ETIMEDOUT : 0;
}

char **job_memo(struct job *job)
{
    assert(job->priority == JOB_STORE);
    return &job->backend->memo;
}

void job_enter_alone(struct job *job)
{
    mutex_lock(&job->backend->alone);
}

void job_leave_alone(struct job *job)
{
    mutex_unlock(&job->backend->alone);
}
