/* POSIX threads whose calls fail only by our own mistake, and then stop the process. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

void mutex_init(pthread_mutex_t *mutex);
void mutex_lock(pthread_mutex_t *mutex);
bool mutex_try_lock(pthread_mutex_t *mutex);
void mutex_unlock(pthread_mutex_t *mutex);
void mutex_destroy(pthread_mutex_t *mutex);

/* Many pass through a gate at once. One who shuts it waits for them, and holds up newcomers. */
void gate_init(pthread_rwlock_t *gate);
void gate_enter(pthread_rwlock_t *gate);
void gate_shut(pthread_rwlock_t *gate);
void gate_leave(pthread_rwlock_t *gate); /* After either. */
void gate_destroy(pthread_rwlock_t *gate);

void cond_init(pthread_cond_t *cond);
void cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex);
/* Returns false once clock_now() has reached `deadline`. */
bool cond_wait_until(pthread_cond_t *cond, pthread_mutex_t *mutex, int64_t deadline);
void cond_signal(pthread_cond_t *cond);
void cond_broadcast(pthread_cond_t *cond);
void cond_destroy(pthread_cond_t *cond);

/* How many this process may run on. */
unsigned thread_count_cores(void);

/* The new thread has signals blocked, so that they reach the main one. */
pthread_t thread_start(const char *name, void *(*run)(void *), void *argument);
void thread_join(pthread_t thread);
void thread_detach(pthread_t thread);

/* Makes a system call fail with EINTR in a thread that accepts that. It may have ended already. */
void thread_interrupt(pthread_t thread);
void thread_accept_interrupts(void);
