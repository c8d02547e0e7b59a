/* Filling a damaged index again, in the middle of whatever found the damage (invariant 22). */
#pragma once

#include "meta/meta.h"

/*
 * Puts into the empty index every journalled record as it now is: the journal, and the changes that
 * are not in it. Unlike all else it keeps the lock across I/O, since its caller is halfway through
 * a change. If that fails the pool stops.
 */
int refill_records(struct meta *meta);
