/*
 * The threads that answer the kernel.
 *
 * A small request costs less than the wake-up of a sleeping thread, and libfuse's own loop wakes
 * one for each. Here a program that asks one thing after another is served by one thread, which
 * stays awake in between. Others are called in when requests compete, or when one takes long.
 */
#pragma once

/* Each has a buffer of a MiB. While so many requests wait for the disks, the rest wait for them. */
#define LOOP_MOST_THREADS 32

struct mount;

/*
 * Returns 0 after an unmount, or after a signal has ended the session (see ending.h), with every
 * request that was taken answered. The calling thread must be the one that gets the signals. Each
 * request is handled inside the mount's gate.
 */
int loop_run(struct mount *mount);
