/* The record of every epoch on the chain, and what it tells about commits that are off it. */
#pragma once

#include "meta/history.h"
#include "meta/meta.h"

/* Records meta->epoch as starting with the next commit. */
void epoch_record(struct meta *meta);

/*
 * Invariant 11. Returns 0 if every commit in the survey is on our chain or cannot have been
 * acknowledged. Otherwise marks the pool as diverged, stops it, and returns -EUCLEAN. The reason
 * names every history that the surveys hold between them.
 */
int epoch_judge(struct meta *meta, const struct history *history, const struct survey *survey);
