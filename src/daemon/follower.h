/* A mount that keeps up with the host that writes. The supervisor's lock guards all of this. */
#pragma once

#include "daemon/service.h"

/* All zeros is a new one. */
struct follower {
    uint64_t first_commit; /* That the mount showed. */
    int64_t looked_at, sought_at, reopen_at;
    struct why trouble;
};

/* Each has a lock, sockets and an index of its own, so that a host can have several, and a writer.
 */
struct id follower_name(const struct id *pool, const char *mountpoint);

/* Without the pool's lock. `is_urgent` after a read has failed: it looks at the backends first. */
void follower_round(struct service *service, struct follower *follower, bool is_urgent);
