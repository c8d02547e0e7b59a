/*
 * This host's part in keeping to one writer (invariant 13): a lock keyed by the pool's id, outside
 * the backends, which a crash releases. The control socket lies beside it.
 */
#pragma once

#include "cli/config.h"
#include "upkeep/pool.h"

struct host_path {
    char text[100];
};

struct host_path host_socket_path(const struct id *pool);

/* Returns the lock's descriptor, or -EWOULDBLOCK if another process has it. */
int host_lock(const struct id *pool, struct why *why);
void host_unlock(const struct id *pool, int lock);

/* Whom files are made for: the caller, or if root works on a user's pool, that user. */
uid_t host_owner(void);

/* Options for the machine's own disks, and the id if the config lacks it. */
int host_prepare(struct config *config, struct pool_options *options, struct why *why);
struct pool_options host_options(void);
