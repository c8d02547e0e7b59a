/*
 * This host's part in keeping to one writer (invariant 13): a lock keyed by the pool's id, outside
 * the backends, which a crash releases. The control socket lies beside it.
 *
 * Their directory is open to all, so that root and a pool's owner find the same ones. Whatever a
 * stranger puts at those names is never believed, and root moves it out of the way.
 */
#pragma once

#include <sys/types.h>

#include "base/digest.h"
#include "base/log.h"

struct host_path {
    char text[100];
};

const char *host_directory(void);
struct host_path host_socket_path(const struct id *pool);
/* See public_status.h. With no pool, it is a pattern for glob(3) that matches every pool's. */
struct host_path host_status_path(const struct id *pool);
/* A name beside that one, which nobody can guess. */
struct host_path host_temporary_path(const struct host_path *path);
/* Gives a file of ours its name, and removes whatever had that. */
int host_put_in_place(const struct host_path *temporary, const struct host_path *path);

/* Root and the caller are no strangers, and after this neither is the pool's user. */
void host_trust(uid_t user);
bool host_trusts(uid_t user);
/* Who made the lock; root if there is none. */
uid_t host_lock_owner(const struct id *pool);
/* For root, about to become this user, who could remove nobody else's files. */
void host_clear_for(const struct id *pool, uid_t user);

/* Returns the lock's descriptor, or -EWOULDBLOCK if another process has it. */
int host_lock(const struct id *pool, struct why *why);
void host_unlock(const struct id *pool, int lock);
