/*
 * With `auto`: a shard that must move or be rebuilt may have nowhere to go, since each member has a
 * shard of that segment already, or no room. Those segments are coded again, more narrowly.
 */
#pragma once

#include "base/progress.h"
#include "pool/pool.h"

/* Does all that it can. The repairer moves the other shards. Waits. */
void narrow_stranded(struct pool *pool, struct progress progress);
