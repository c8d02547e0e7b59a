/* A follower on a host of its own, which does as the daemon does. Failures stop the process. */
#pragma once

#include "pool/follow.h"
#include "support/model.h"

struct test_follower {
    struct rig rig;
    uint64_t reopenings, rereads;
};

/* With a `cache_lifetime`, it sees the disks through a network filesystem. */
struct test_follower follower_start(const struct rig *writer, int64_t cache_lifetime);
/* Catches up, or opens the pool afresh. `backends`, unless NULL, are where the members now are. */
void follower_step(struct test_follower *follower, const struct settings *backends);
/* After a read has failed: steps, and returns whether the daemon would read again. */
bool follower_would_reread(struct test_follower *follower, const struct settings *backends,
                           struct reread *reread);
