/*
 * Becoming the one writer (invariants 13 and 20): asking whether the last one is still at work,
 * fencing it off, and only then reading the end of the journal. Both come after recover(), and
 * wait.
 */
#pragma once

#include "meta/history.h"
#include "meta/owner.h"

/* -EBUSY if the last writer is at work, or may be. Writes no more than a knock. */
int fence_check_vacant(struct meta *meta, struct history *history, const struct last_owner *last,
                       struct why *why);

/*
 * Claims the members for meta->epoch. One whose end cannot be read after that loses its vote.
 * -EAGAIN means that the journal has commits which the history lacks, so it must be read again.
 */
int fence_raise(struct meta *meta, struct history *history, struct why *why);
