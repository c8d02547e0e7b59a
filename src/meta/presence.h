/* Turns probes and I/O errors into the states of sites and members. Call with the meta lock. */
#pragma once

#include "meta/roster.h"

/*
 * Starts the probes and waits for them all, in a pool whose members are not known yet. `latest` is
 * as in struct probe_order. Returns how many backends hold a member, spares aside.
 */
unsigned presence_first_look(struct meta *meta, bool latest);
/* The site's probe if it has finished well, else NULL. */
const struct probe *presence_finding(struct site *site);
/* Applies the probes that have finished. */
void presence_apply_probes(struct meta *meta);
/* Probes each site that has none in flight, waits until `deadline`, and applies them. */
void presence_refresh(struct meta *meta, int64_t deadline);
/* The same, but wakes no disk that is unchanged. So it misses a label that has rotted silently. */
void presence_glance(struct meta *meta, int64_t deadline);

/*
 * Stops writing to a member after a write, or a read that hung or found it gone. It becomes
 * current again only by catching up, after a back-off (invariant 14).
 */
void member_fail(struct meta *meta, struct member *member, int error);
/* A request that may have to wait for a member that was given up on as slow (invariant 19). */
struct attempt {
    uint64_t generation;
    int64_t deadline;
};

struct attempt presence_attempt(const struct meta *meta);
/*
 * After it failed for want of backends. Returns true, for another try, once the roster has changed;
 * or false if no slow member is left to wait for. Waits.
 */
bool presence_await_slow(struct meta *meta, struct attempt *attempt);

/* Gives a member the name of the section that it is found at, if its own section is gone. */
void presence_follow_rename(struct meta *meta, struct member *member);

/* Stops all use of a member, until a probe finds it again. */
void member_detach(struct meta *meta, struct member *member);
