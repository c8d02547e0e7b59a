#include "backend/remote.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/process.h"
#include "base/text.h"
#include "base/thread.h"

#define REST_AFTER_FAILURE (60 * SECOND)

struct remote {
    char *shell, *command, *greeting;
    struct backend *queue;
    int64_t timeout;
    atomic_uint references;
    _Atomic int64_t unusable_until;

    pthread_mutex_t lock; /* Guards `busy`. The job that set that owns the rest. */
    pthread_cond_t free;
    bool busy;
    pid_t child; /* 0 if it is not running. */
    int socket;
};

int remote_spawn(const char *shell, const char *command, int input, int output, bool detached,
                 pid_t *child)
{
    /* The setting is the owner's own words for a shell. The command stays one argument. */
    char *script = shell ? xasprintf("%s \"$0\"", shell) : xstrdup(command);
    const char *const words[] = {"/bin/sh", "-c", script, shell ? command : NULL, NULL};
    int error = process_start(&(struct process){words, environ, input, output, detached}, child);

    free(script);
    return error;
}

struct remote *remote_open(const char *shell, const char *directory, const char *greeting,
                           int64_t timeout)
{
    struct remote *remote = xcalloc(1, sizeof(*remote));
    char *word = text_shell_word(directory);

    remote->shell = xstrdup(shell);
    remote->command = xasprintf("galloper helper %s%s", directory[0] == '-' ? "-- " : "", word);
    remote->greeting = xstrdup(greeting);
    /* Every wait below has its own deadline, which comes first. */
    remote->queue = backend_open(NULL, directory, 4 * timeout);
    remote->timeout = timeout;
    remote->references = 1;
    mutex_init(&remote->lock);
    cond_init(&remote->free);
    free(word);
    return remote;
}

struct remote *remote_hold(struct remote *remote)
{
    remote->references++;
    return remote;
}

static void stop(struct remote *remote)
{
    if (!remote->child)
        return;
    int error = process_kill(remote->child);
    if (close(remote->socket) || error)
        log_error("cannot end the helper behind '%s': %s", remote->shell,
                  strerror(error ? -error : errno));
    remote->child = 0;
}

static void *destroy(void *argument)
{
    struct remote *remote = argument;

    backend_close(remote->queue);
    stop(remote);
    mutex_destroy(&remote->lock);
    cond_destroy(&remote->free);
    free(remote->shell);
    free(remote->command);
    free(remote->greeting);
    free(remote);
    return NULL;
}

void remote_drop(struct remote *remote)
{
    /* The caller may hold the pool's lock, or be a worker of the queue that has to be closed. */
    if (remote && --remote->references == 0)
        thread_detach(thread_start("helper-end", destroy, remote));
}

struct target remote_target(struct remote *remote)
{
    return (struct target){.backend = remote->queue};
}

bool remote_is_usable(struct remote *remote)
{
    return clock_now() >= remote->unusable_until;
}

static void give_up(struct remote *remote, const char *reason)
{
    if (remote_is_usable(remote))
        log_error("the helper behind '%s' failed (%s); reading the directory instead",
                  remote->shell, reason);
    remote->unusable_until = clock_now() + REST_AFTER_FAILURE;
}

void remote_distrust(struct remote *remote)
{
    give_up(remote, "a rebuilt shard did not match its digest");
}

/* One that only trickles is no better than one that hangs, so each MiB has a deadline. */
static int transfer(struct remote *remote, struct job *job, uint8_t *data, size_t size,
                    short direction)
{
    int64_t deadline = clock_now() + remote->timeout;

    for (size_t done = 0; done < size;) {
        struct pollfd ready = {.fd = remote->socket, .events = direction};
        int64_t left = deadline - clock_now();
        if (left <= 0 || job_proceed(job) ||
            poll(&ready, 1, (int)MIN(left / MILLISECOND + 1, INT_MAX)) == 0)
            return -ETIMEDOUT;
        ssize_t part =
            direction == POLLIN
                ? recv(remote->socket, data + done, size - done, MSG_DONTWAIT)
                : send(remote->socket, data + done, size - done, MSG_DONTWAIT | MSG_NOSIGNAL);
        if (part == 0 || (part < 0 && errno != EAGAIN && errno != EINTR))
            return -EPIPE;
        if (part > 0 && done / MIB != (done + (size_t)part) / MIB)
            deadline = clock_now() + remote->timeout;
        done += (size_t)MAX(part, 0);
    }
    return 0;
}

int remote_send(struct remote *remote, struct job *job, struct span bytes)
{
    return transfer(remote, job, (uint8_t *)bytes.data, bytes.size, POLLOUT);
}

int remote_receive(struct remote *remote, struct job *job, void *data, size_t size)
{
    return transfer(remote, job, data, size, POLLIN);
}

static int start(struct remote *remote, struct job *job)
{
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends))
        return -errno;
    int error =
        remote_spawn(remote->shell, remote->command, ends[1], ends[1], true, &remote->child);
    remote->socket = ends[0];
    if (error)
        remote->child = 0;
    if ((close(ends[1]) | (error && close(ends[0]))) || error)
        return error ? error : -errno;
    char *heard = xcalloc(strlen(remote->greeting) + 1, 1);
    error = remote_receive(remote, job, heard, strlen(remote->greeting));
    if (!error && strcmp(heard, remote->greeting) != 0)
        error = -EPROTO;
    free(heard);
    return error;
}

int remote_begin(struct remote *remote, struct job *job)
{
    mutex_lock(&remote->lock);
    while (remote->busy) {
        (void)job_proceed(job); /* The exchange ahead of us has its own deadline. */
        cond_wait_until(&remote->free, &remote->lock, clock_now() + remote->timeout);
    }
    remote->busy = true;
    mutex_unlock(&remote->lock);
    if (!remote_is_usable(remote))
        return -EAGAIN;
    /* An idle connection may have been dropped. */
    if (remote->child && poll(&(struct pollfd){.fd = remote->socket, .events = POLLIN}, 1, 0))
        stop(remote);
    return remote->child ? 0 : start(remote, job);
}

void remote_end(struct remote *remote, int error)
{
    if (error) {
        give_up(remote, error == -EPIPE ? "it did not start, or it ended" : strerror(-error));
        stop(remote);
    }
    mutex_lock(&remote->lock);
    remote->busy = false;
    cond_signal(&remote->free);
    mutex_unlock(&remote->lock);
}
