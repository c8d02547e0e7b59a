/* Reading and verifying everything, so that rot is found while it can still be healed. These wait.
 */
#pragma once

#include "pool/pool.h"
#include "upkeep/report.h"

/* Scrubs every `scrub_every`, and goes on with a scrub that an unmount cut short. */
void *scrubber_run(void *pool);

/*
 * Verifies the journal and every shard, heals what it can, and reports. It starts with the part
 * that an unfinished scrub had not reached.
 */
int scrub_now(struct pool *pool, struct report *report);

/* Verifies one segment's shards, and marks the bad ones. Returns whether all were good. */
bool scrub_segment(struct pool *pool, uint64_t segment, struct report *report);

/* If none has, COUNTER_SCRUB_ENDED is when the pool was made. */
bool scrub_has_ever_begun(struct pool *pool);

/* Whether the last scrub is dated in the future, so that nobody can tell how long ago it was. */
bool scrub_is_misdated(struct pool *pool);

/* Bytes of shards that the scrub under way has yet to read, roughly; 0 if there is none. */
uint64_t scrub_remaining(struct pool *pool);
