/*
 * Each member keeps a file that only takes up space, and gives it up when the disk is full. That
 * is what lets a full pool mount, delete and compact, whoever filled the disk (invariant 18).
 */
#pragma once

#include "backend/backend.h"

#define RESERVE_FILE "reserve"

bool error_is_full(int error);
/*
 * For a running job whose write of `bytes` met `error`: -ENOSPC if the disk has no room for them,
 * however its filesystem put that, as sshfs says EPERM or EIO. Otherwise `error`.
 */
int reserve_blame(struct job *job, int error, uint64_t bytes);

/* For a running job: frees enough of the reserve to write `bytes` more, but leaves `floor`. */
void reserve_yield(struct job *job, uint64_t bytes, uint64_t floor);
/* The same with no floor, but only if the disk says that they would not fit. */
void reserve_yield_if_short(struct job *job, uint64_t bytes);

/* Starts a job that brings the reserve to `size`. */
struct job *reserve_resize(struct target target, uint64_t size);
