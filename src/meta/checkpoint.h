/*
 * Checkpoints: copies of the index that let the journal be trimmed (invariant 12).
 *
 * One is copied from the moving index in short batches. Puts and deletes are idempotent, so
 * replaying from the commit at which it began makes it exact. Checkpoints and catching up must
 * not overlap; the caller sees to that.
 */
#pragma once

#include "meta/meta.h"

/* `idle` lowers the bar: with nothing else to do, a smaller saving is worth it. */
bool checkpoint_is_due(struct meta *meta, bool idle);

/* `commit` must get every change so far acknowledged. Waits. */
int checkpoint_write(struct meta *meta, int (*commit)(void *context), void *context);
