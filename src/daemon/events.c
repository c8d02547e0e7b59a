#include "daemon/events.h"

#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/process.h"
#include "base/thread.h"

#define MOST_WAITING 256
#define TIME_LIMIT (60 * SECOND)
#define TIME_LIMIT_AT_END (2 * SECOND)
#define VARIABLES 6

struct call {
    char *program;
    char *variables[VARIABLES];
    TAILQ_ENTRY(call) link;
};

struct events {
    const char *config_path, *mountpoint;
    pthread_t thread;
    pthread_mutex_t lock; /* Guards the rest. */
    pthread_cond_t changed;
    TAILQ_HEAD(, call) calls;
    unsigned waiting;
    int64_t stop_at; /* 0 until the end. */
};

static int spawn(struct call *call, pid_t *child)
{
    ARRAY(char *) environment = {0};

    for (size_t i = 0; i < VARIABLES; i++)
        ARRAY_PUSH(environment, call->variables[i]);
    for (char **variable = environ; *variable; variable++)
        if (strncmp(*variable, "GALLOPER_", 9) != 0)
            ARRAY_PUSH(environment, *variable);
    ARRAY_PUSH(environment, NULL);
    int error = process_start(
        &(struct process){(const char *[]){call->program, NULL}, environment.items, -1, -1, true},
        child);
    free(environment.items);
    return error;
}

/* Called and returns with the lock held. At the end, a slow program is left to finish alone. */
static void run(struct events *events, struct call *call)
{
    int64_t deadline = clock_now() + TIME_LIMIT;
    pid_t child = 0, ended = 0;
    int status = 0;

    mutex_unlock(&events->lock);
    int error = spawn(call, &child);
    mutex_lock(&events->lock);
    while (!error && !ended && !(events->stop_at && clock_now() > events->stop_at)) {
        ended = waitpid(child, &status, WNOHANG);
        if (!ended && clock_now() > deadline) {
            status = SIGKILL;
            ended = child;
            error = process_kill(child);
        }
        if (!ended)
            cond_wait_until(&events->changed, &events->lock, clock_now() + 10 * MILLISECOND);
    }
    if (error)
        log_error("cannot run on_event, %s: %s; give the path of a program, with no arguments",
                  call->program, strerror(-error));
    else if (ended > 0 && status)
        log_error("on_event, %s, failed or took too long", call->program);
}

static void *run_all(void *argument)
{
    struct events *events = argument;

    mutex_lock(&events->lock);
    while (!events->stop_at || events->waiting) {
        struct call *call = TAILQ_FIRST(&events->calls);
        if (!call) {
            cond_wait(&events->changed, &events->lock);
            continue;
        }
        TAILQ_REMOVE(&events->calls, call, link);
        events->waiting--;
        run(events, call);
        for (size_t i = 0; i < VARIABLES; i++)
            free(call->variables[i]);
        free(call->program);
        free(call);
    }
    mutex_unlock(&events->lock);
    return NULL;
}

struct events *events_start(const char *config_path, const char *mountpoint)
{
    struct events *events = xcalloc(1, sizeof(*events));

    events->config_path = config_path;
    events->mountpoint = mountpoint;
    mutex_init(&events->lock);
    cond_init(&events->changed);
    TAILQ_INIT(&events->calls);
    events->thread = thread_start("events", run_all, events);
    return events;
}

void events_post(const struct event *event, const struct settings *settings, void *context)
{
    struct events *events = context;
    const char *const variables[VARIABLES][2] = {
        {"EVENT", event->kind},          {"STATE", event->state},
        {"BACKEND", event->backend},     {"MESSAGE", event->message},
        {"CONFIG", events->config_path}, {"MOUNTPOINT", events->mountpoint},
    };

    mutex_lock(&events->lock);
    if (settings->on_event && events->waiting < MOST_WAITING) {
        struct call *call = xcalloc(1, sizeof(*call));
        call->program = xstrdup(settings->on_event);
        for (size_t i = 0; i < VARIABLES; i++)
            call->variables[i] = xasprintf("GALLOPER_%s=%s", variables[i][0],
                                           variables[i][1] ? variables[i][1] : "");
        TAILQ_INSERT_TAIL(&events->calls, call, link);
        events->waiting++;
        cond_signal(&events->changed);
    }
    mutex_unlock(&events->lock);
}

void events_stop(struct events *events)
{
    mutex_lock(&events->lock);
    events->stop_at = clock_now() + TIME_LIMIT_AT_END;
    cond_signal(&events->changed);
    mutex_unlock(&events->lock);
    thread_join(events->thread);
    mutex_destroy(&events->lock);
    cond_destroy(&events->changed);
    free(events);
}
