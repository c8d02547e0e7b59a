#include "fuse/loop.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/thread.h"
#include "fuse/handlers.h"

/* The listener stays awake for this long, if the last request came as soon. */
#define AWAKE_FOR (MILLISECOND / 16)
/* The watcher's beat. A slow request holds up the next for at most two. */
#define BEAT (MILLISECOND / 2)
/* After so many requests in a row with another behind them, each one calls in the next listener. */
#define CROWD 3
#define CROWDED_FOR (100 * MILLISECOND)

struct loop {
    struct fuse_session *session;
    int alarm; /* An eventfd that wakes the watcher. */
    int end;   /* One that becomes readable for good. */
    bool has_spare_core;

    pthread_mutex_t lock; /* Guards the rest. */
    pthread_cond_t wanted;
    pthread_t threads[LOOP_MOST_THREADS];
    unsigned thread_count, resting;
    bool listening, watcher_asleep, ended;
    uint64_t taken;
    int error;

    /* These belong to the one thread that is listening. */
    unsigned queued_in_a_row;
    int64_t last_wait, crowded_until;
};

static void ring(int event)
{
    if (eventfd_write(event, 1))
        log_error("cannot wake a thread: %s", strerror(errno));
}

static void finish(struct loop *loop, int error)
{
    loop->error = loop->error ? loop->error : error;
    loop->ended = true;
    cond_broadcast(&loop->wanted);
    ring(loop->end);
    ring(loop->alarm);
}

/* Returns the size of a request, 0 at the end, or an error. */
static int await_request(struct loop *loop, struct fuse_buf *request)
{
    struct pollfd ready[] = {{fuse_session_fd(loop->session), POLLIN, 0}, {loop->end, POLLIN, 0}};
    int64_t start = clock_now();
    bool stay_awake =
        loop->has_spare_core && loop->last_wait < 2 * AWAKE_FOR && start >= loop->crowded_until;
    unsigned tries = 0;
    int size;

    for (; (size = fuse_session_receive_buf(loop->session, request)) == -EAGAIN || size == -EINTR;
         tries++) {
        if (stay_awake && clock_now() < start + AWAKE_FOR)
            continue;
        if (poll(ready, COUNT_OF(ready), -1) < 0 && errno != EINTR)
            return -errno;
        if (ready[1].revents)
            return 0;
    }
    loop->last_wait = clock_now() - start;
    bool queued = !tries && poll(ready, 1, 0) > 0;
    loop->queued_in_a_row = queued ? MIN(loop->queued_in_a_row + 1, CROWD) : 0;
    if (loop->queued_in_a_row == CROWD)
        loop->crowded_until = start + CROWDED_FOR;
    return size;
}

static void *serve(void *argument);

static void call_listener(struct loop *loop)
{
    if (loop->resting)
        cond_signal(&loop->wanted);
    else if (loop->thread_count < LOOP_MOST_THREADS && !loop->ended)
        loop->threads[loop->thread_count++] = thread_start("fuse", serve, loop);
}

static void take_turn(struct loop *loop, struct fuse_buf *request)
{
    loop->listening = true;
    mutex_unlock(&loop->lock);
    int size = await_request(loop, request);
    mutex_lock(&loop->lock);
    loop->listening = false;
    if (size <= 0) {
        finish(loop, size);
        return;
    }
    loop->taken++;
    if (clock_now() < loop->crowded_until)
        call_listener(loop);
    if (loop->watcher_asleep)
        ring(loop->alarm);
    loop->watcher_asleep = false;
    mutex_unlock(&loop->lock);
    fuse_session_process_buf(loop->session, request);
    mutex_lock(&loop->lock);
}

static void *serve(void *argument)
{
    struct loop *loop = argument;
    struct fuse_buf request = {0};

    mutex_lock(&loop->lock);
    while (!loop->ended) {
        if (!loop->listening) {
            take_turn(loop, &request);
            continue;
        }
        loop->resting++;
        cond_wait(&loop->wanted, &loop->lock);
        loop->resting--;
    }
    mutex_unlock(&loop->lock);
    free(request.mem);
    return NULL;
}

/* Signals get through only while it waits, so that none is missed. */
static int wait_for_alarm(struct loop *loop, const sigset_t *signals)
{
    struct timespec beat = clock_timespec(BEAT), *limit = loop->watcher_asleep ? NULL : &beat;
    struct pollfd alarm = {.fd = loop->alarm, .events = POLLIN};

    mutex_unlock(&loop->lock);
    int error = ppoll(&alarm, 1, limit, signals) < 0 && errno != EINTR ? -errno : 0;
    if (alarm.revents && eventfd_read(loop->alarm, &(eventfd_t){0}))
        error = -errno;
    mutex_lock(&loop->lock);
    return error;
}

/* Calls in a listener whenever there has been none for a beat. Sleeps while the mount is idle. */
static void watch(struct loop *loop, const sigset_t *signals)
{
    int error = 0;

    mutex_lock(&loop->lock);
    for (uint64_t seen = 0; !error && !loop->ended && !fuse_session_exited(loop->session);) {
        if (loop->taken == seen && !loop->listening)
            call_listener(loop);
        loop->watcher_asleep = loop->taken == seen;
        seen = loop->taken;
        error = wait_for_alarm(loop, signals);
    }
    finish(loop, error);
    mutex_unlock(&loop->lock);
    for (unsigned i = 0; i < loop->thread_count; i++)
        thread_join(loop->threads[i]);
}

static int run(struct loop *loop)
{
    int device = fuse_session_fd(loop->session), flags = fcntl(device, F_GETFL);
    sigset_t all, before;
    cpu_set_t cores;

    if (flags < 0 || fcntl(device, F_SETFL, flags | O_NONBLOCK) || sigfillset(&all))
        return -errno;
    int error = -pthread_sigmask(SIG_SETMASK, &all, &before);
    if (error)
        return error;
    /* The call fails where there are more cores than the set can name. */
    loop->has_spare_core = sched_getaffinity(0, sizeof(cores), &cores) || CPU_COUNT(&cores) > 1;
    watch(loop, &before);
    error = -pthread_sigmask(SIG_SETMASK, &before, NULL);
    return loop->error ? loop->error : error;
}

int loop_run(struct fuse_session *session)
{
    struct loop loop = {
        .session = session, .alarm = eventfd(0, EFD_CLOEXEC), .end = eventfd(0, EFD_CLOEXEC)};
    int error = loop.alarm < 0 || loop.end < 0 ? -errno : 0;

    mutex_init(&loop.lock);
    cond_init(&loop.wanted);
    if (!error)
        error = run(&loop);
    if (((loop.alarm >= 0 && close(loop.alarm)) | (loop.end >= 0 && close(loop.end))) && !error)
        error = -errno;
    cond_destroy(&loop.wanted);
    mutex_destroy(&loop.lock);
    return error;
}
