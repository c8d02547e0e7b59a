/*
 * A hold's use of the helpers on its shards' servers. Whatever a helper fails to do is done from
 * the directory. These run without the pool's lock, and wait for I/O.
 */
#pragma once

#include "code/plan.h"
#include "store/read/helper.h"
#include "store/read/hold.h"

/* A plan, with the bytes of those of its sources that helpers sent. */
struct offload_plan {
    struct plan *plan;
    uint8_t **received; /* By source; NULL for one that must be read from its directory. */
    struct helper_call *calls[CODE_MAX_SHARDS];
};

struct offload_plan offload_plan_fetch(struct hold *hold, shard_set lost);
void offload_plan_free(struct offload_plan *offloaded);

/* After a wrong result: stops using the hold's helpers. Returns whether it had used any. */
bool offload_distrust(struct hold *hold);

/* Optional, before offload_verify: starts on the shards that have no helper. It does not wait. */
void offload_verify_early(struct hold *hold);
/* Reads all of these shards. Each error is 0, -EBADMSG for damage, or what else went wrong. */
void offload_verify(struct hold *hold, shard_set shards, int *errors);
