#include "fuse/loop.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/thread.h"
#include "fuse/handlers.h"
#include "fuse/signals.h"

/* A lone listener stays awake for this long, if the last request came about as soon. */
#define AWAKE_FOR (MILLISECOND / 16)
/* The watcher's beat. A slow request holds up the next for at most two. */
#define BEAT MILLISECOND
/* For this long after requests were seen to compete, every free thread listens. */
#define CROWDED_FOR (50 * MILLISECOND)

struct server {
    struct loop *loop;
    pthread_t thread;
    struct fuse_buf request;
};

struct loop {
    struct mount *mount;
    struct fuse_session *session;
    pthread_t ender;
    bool has_ender;
    int alarm; /* An eventfd that wakes the watcher. */
    bool has_spare_core;

    pthread_mutex_t lock; /* Guards the rest. */
    pthread_cond_t wanted;
    struct server servers[LOOP_MOST_THREADS];
    unsigned started, resting, listening;
    bool watcher_asleep, ended;
    int error;
    int64_t crowded_until;

    uint64_t taken; /* Requests. The rest is about the last one. */
    int64_t waited;
    uint32_t caller;
    bool had_follower;
};

static void wake_watcher(struct loop *loop)
{
    loop->watcher_asleep = false;
    if (eventfd_write(loop->alarm, 1))
        log_error("cannot wake a thread: %s", strerror(errno));
}

static void finish(struct loop *loop, int error)
{
    loop->error = loop->error ? loop->error : error;
    loop->ended = true;
    cond_broadcast(&loop->wanted);
    wake_watcher(loop);
}

/* After an error too, for the read to report. */
static bool request_is_waiting(const struct loop *loop)
{
    return poll(&(struct pollfd){.fd = fuse_session_fd(loop->session), .events = POLLIN}, 1, 0);
}

/* While the caller works on its next request. Returns whether there is more to do. */
static bool tidy(struct mount *mount)
{
    gate_enter(&mount->gate);
    bool more = fs_tidy(mount->fs);
    gate_leave(&mount->gate);
    return more;
}

/* Returns the size of a request, 0 at the end, or an error. */
static int receive(struct server *server, int64_t awake_until)
{
    int size = -EINTR;

    for (bool untidy = true; clock_now() < awake_until && !request_is_waiting(server->loop);)
        untidy = untidy && tidy(server->loop->mount);
    while (size == -EINTR)
        size = fuse_session_receive_buf(server->loop->session, &server->request);
    return size == -EAGAIN ? 0 : size;
}

/*
 * A caller waits for any other request, so a rival shows by its id. The kernel holds a forget back
 * behind the caller's next request.
 */
static bool may_hide_competition(const struct fuse_in_header *request)
{
    return request->opcode == FUSE_READ || request->opcode == FUSE_WRITE ||
           (!request->pid && request->opcode != FUSE_FORGET &&
            request->opcode != FUSE_BATCH_FORGET);
}

/* The release of a closed file has no caller, and nobody waits for it: one follower is no crowd. */
static void note_competition(struct loop *loop, const struct fuse_in_header *request,
                             bool has_follower)
{
    if ((request->pid && request->pid != loop->caller) || (has_follower && loop->had_follower))
        loop->crowded_until = clock_now() + CROWDED_FOR;
    loop->caller = request->pid ? request->pid : loop->caller;
    loop->had_follower = has_follower;
}

static void *serve(void *argument);

static void call_listener(struct loop *loop)
{
    if (loop->resting) {
        cond_signal(&loop->wanted);
    } else if (loop->started < LOOP_MOST_THREADS && !loop->ended) {
        struct server *server = &loop->servers[loop->started++];
        server->loop = loop;
        server->thread = thread_start("fuse", serve, server);
    }
}

/* Lets go of the lock meanwhile. */
static void answer_one(struct server *server, bool crowded)
{
    struct loop *loop = server->loop;
    bool stay_awake = !crowded && loop->has_spare_core && loop->waited < 2 * AWAKE_FOR;
    int64_t start = clock_now();

    loop->listening++;
    mutex_unlock(&loop->lock);
    int size = receive(server, stay_awake ? start + AWAKE_FOR : 0);
    bool has_follower = !crowded && size > 0 && may_hide_competition(server->request.mem) &&
                        request_is_waiting(loop);
    mutex_lock(&loop->lock);
    loop->listening--;
    if (size <= 0) {
        finish(loop, size);
        return;
    }
    loop->taken++;
    loop->waited = clock_now() - start;
    note_competition(loop, server->request.mem, has_follower);
    if (!loop->listening && clock_now() < loop->crowded_until)
        call_listener(loop);
    if (loop->watcher_asleep && !loop->listening)
        wake_watcher(loop);
    mutex_unlock(&loop->lock);
    set_ids_note_request(loop->mount, &server->request);
    gate_enter(&loop->mount->gate);
    fuse_session_process_buf(loop->session, &server->request);
    gate_leave(&loop->mount->gate);
    mutex_lock(&loop->lock);
}

static void *serve(void *argument)
{
    struct server *server = argument;
    struct loop *loop = server->loop;

    thread_accept_interrupts();
    mutex_lock(&loop->lock);
    while (!loop->ended) {
        bool crowded = clock_now() < loop->crowded_until;
        if (crowded || !loop->listening) {
            answer_one(server, crowded);
        } else {
            loop->resting++;
            cond_wait(&loop->wanted, &loop->lock);
            loop->resting--;
        }
    }
    mutex_unlock(&loop->lock);
    return NULL;
}

static void *end_session(void *argument)
{
    struct loop *loop = argument;

    signals_end_mount(loop->mount);
    mutex_lock(&loop->lock);
    finish(loop, 0);
    mutex_unlock(&loop->lock);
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
        if (signals_ask_to_end() && !loop->has_ender) {
            loop->ender = thread_start("ender", end_session, loop);
            loop->has_ender = true;
        }
        if (loop->taken == seen && !loop->listening)
            call_listener(loop);
        loop->watcher_asleep = loop->taken == seen;
        seen = loop->taken;
        error = wait_for_alarm(loop, signals);
    }
    finish(loop, error);
    mutex_unlock(&loop->lock);
}

/* Those that are in a read are interrupted, and every read after that returns at once. */
static void stop_servers(struct loop *loop)
{
    int device = fuse_session_fd(loop->session), flags = fcntl(device, F_GETFL);

    if (flags < 0 || fcntl(device, F_SETFL, flags | O_NONBLOCK))
        log_error("the daemon will end only at an unmount: %s", strerror(errno));
    for (unsigned i = 0; i < loop->started; i++)
        thread_interrupt(loop->servers[i].thread);
    for (unsigned i = 0; i < loop->started; i++) {
        thread_join(loop->servers[i].thread);
        free(loop->servers[i].request.mem);
    }
}

static int run(struct loop *loop)
{
    sigset_t all, before;
    int error = sigfillset(&all) ? -errno : -pthread_sigmask(SIG_SETMASK, &all, &before);

    if (error)
        return error;
    loop->has_spare_core = thread_count_cores() > 1;
    watch(loop, &before);
    if (loop->has_ender)
        thread_join(loop->ender);
    stop_servers(loop);
    error = -pthread_sigmask(SIG_SETMASK, &before, NULL);
    return loop->error ? loop->error : error;
}

int loop_run(struct mount *mount)
{
    struct loop loop = {
        .mount = mount, .session = mount->session, .alarm = eventfd(0, EFD_CLOEXEC)};

    if (loop.alarm < 0)
        return -errno;
    mutex_init(&loop.lock);
    cond_init(&loop.wanted);
    int error = run(&loop);
    cond_destroy(&loop.wanted);
    mutex_destroy(&loop.lock);
    return close(loop.alarm) && !error ? -errno : error;
}
