#include "base/thread.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <string.h>

#include "base/clock.h"
#include "base/log.h"

#define INTERRUPT SIGURG /* Which is otherwise ignored. */

/* A limit on the process's data counts stacks whole, and the default is 8 MiB. */
#define STACK_SIZE MIB

static void insist(int error)
{
    if (error) {
        log_error("a thread call failed: %s", strerror(error));
        abort();
    }
}

/* Most are held for microseconds, so a short spin is cheaper than a sleep. */
void mutex_init(pthread_mutex_t *mutex)
{
    pthread_mutexattr_t kind;

    insist(pthread_mutexattr_init(&kind));
    insist(pthread_mutexattr_settype(&kind, PTHREAD_MUTEX_ADAPTIVE_NP));
    insist(pthread_mutex_init(mutex, &kind));
    insist(pthread_mutexattr_destroy(&kind));
}

void mutex_lock(pthread_mutex_t *mutex)
{
    insist(pthread_mutex_lock(mutex));
}

bool mutex_try_lock(pthread_mutex_t *mutex)
{
    int error = pthread_mutex_trylock(mutex);

    insist(error == EBUSY ? 0 : error);
    return !error;
}

void mutex_unlock(pthread_mutex_t *mutex)
{
    insist(pthread_mutex_unlock(mutex));
}

void mutex_destroy(pthread_mutex_t *mutex)
{
    insist(pthread_mutex_destroy(mutex));
}

void gate_init(pthread_rwlock_t *gate)
{
    pthread_rwlockattr_t attributes;

    insist(pthread_rwlockattr_init(&attributes));
    insist(
        pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP));
    insist(pthread_rwlock_init(gate, &attributes));
    insist(pthread_rwlockattr_destroy(&attributes));
}

void gate_enter(pthread_rwlock_t *gate)
{
    insist(pthread_rwlock_rdlock(gate));
}

void gate_shut(pthread_rwlock_t *gate)
{
    insist(pthread_rwlock_wrlock(gate));
}

void gate_leave(pthread_rwlock_t *gate)
{
    insist(pthread_rwlock_unlock(gate));
}

void gate_destroy(pthread_rwlock_t *gate)
{
    insist(pthread_rwlock_destroy(gate));
}

void cond_init(pthread_cond_t *cond)
{
    pthread_condattr_t attributes;

    insist(pthread_condattr_init(&attributes));
    insist(pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC));
    insist(pthread_cond_init(cond, &attributes));
    insist(pthread_condattr_destroy(&attributes));
}

void cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex)
{
    insist(pthread_cond_wait(cond, mutex));
}

bool cond_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t deadline)
{
    struct timespec until = clock_timespec(deadline);
    int error = pthread_cond_timedwait(cond, mutex, &until);

    if (error != ETIMEDOUT)
        insist(error);
    return clock_now() < deadline;
}

void cond_signal(pthread_cond_t *cond)
{
    insist(pthread_cond_signal(cond));
}

void cond_broadcast(pthread_cond_t *cond)
{
    insist(pthread_cond_broadcast(cond));
}

void cond_destroy(pthread_cond_t *cond)
{
    insist(pthread_cond_destroy(cond));
}

struct start {
    const char *name;
    void *(*run)(void *);
    void *argument;
};

static void *name_and_run(void *argument)
{
    struct start start = *(struct start *)argument;

    free(argument);
    insist(pthread_setname_np(pthread_self(), start.name));
    return start.run(start.argument);
}

pthread_t thread_start(const char *name, void *(*run)(void *), void *argument)
{
    struct start start = {name, run, argument};
    sigset_t all, before;
    pthread_attr_t attributes;
    pthread_t thread;

    sigfillset(&all);
    insist(pthread_sigmask(SIG_SETMASK, &all, &before));
    insist(pthread_attr_init(&attributes));
    insist(pthread_attr_setstacksize(&attributes, STACK_SIZE));
    insist(pthread_create(&thread, &attributes, name_and_run, xmemdup(&start, sizeof(start))));
    insist(pthread_attr_destroy(&attributes));
    insist(pthread_sigmask(SIG_SETMASK, &before, NULL));
    return thread;
}

void thread_join(pthread_t thread)
{
    insist(pthread_join(thread, NULL));
}

void thread_detach(pthread_t thread)
{
    insist(pthread_detach(thread));
}

static void do_nothing(int signal)
{
}

void thread_accept_interrupts(void)
{
    struct sigaction action = {.sa_handler = do_nothing};
    sigset_t interrupt;

    sigemptyset(&interrupt);
    sigaddset(&interrupt, INTERRUPT);
    insist(sigaction(INTERRUPT, &action, NULL) ? errno : 0);
    insist(pthread_sigmask(SIG_UNBLOCK, &interrupt, NULL));
}

void thread_interrupt(pthread_t thread)
{
    int error = pthread_kill(thread, INTERRUPT);

    insist(error == ESRCH ? 0 : error);
}

unsigned thread_count_cores(void)
{
    cpu_set_t cores;

    /* The call fails where there are more than the set can name. */
    return sched_getaffinity(0, sizeof(cores), &cores) ? CPU_SETSIZE : (unsigned)CPU_COUNT(&cores);
}
