/*
 * The threads that answer the kernel.
 *
 * A small request costs less than the wake-up of a sleeping thread, and libfuse's own loop wakes
 * one for each. Here a program that asks one thing after another is served by one thread, which
 * stays awake in between. Others are called in when requests compete, or when one takes long.
 */
#pragma once

#include <pthread.h>

/* Each has a buffer of a MiB. While so many requests wait for the disks, the rest wait for them. */
#define LOOP_MOST_THREADS 32

struct fuse_session;

/*
 * Returns 0 after an unmount, or after a signal whose handler ends the session, with every request
 * that was taken answered. The calling thread must be the one that gets the signals. Each request
 * is handled inside the gate.
 */
int loop_run(struct fuse_session *session, pthread_rwlock_t *gate);
