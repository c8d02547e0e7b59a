/*
 * With `auto`: a member that leaves may hold shards that no other can take, since each has a shard
 * of that segment already, or no room. Those segments are coded again without it.
 */
#pragma once

#include "upkeep/pool.h"
#include "upkeep/report.h"

/* Does all that it can. The repairer moves the other shards. Waits. */
void narrow_stranded(struct pool *pool, struct progress progress);
