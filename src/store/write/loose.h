/* How a commit makes unsealed bytes durable: it carries them as loose records, or waits for their
 * seal. */
#pragma once

#include "store/write/unsealed.h"

/*
 * First: closes the segments with too many bytes to carry, or with `seal_all`, with any. Returns 0
 * once none is being put in order, which changes its extents. Waits.
 */
int loose_close_bulky(struct store *store, bool seal_all);
/* Then, just before the freeze: writes the loose records, and marks the closed segments as awaited.
 */
void loose_prepare_commit(struct store *store, bool seal_all);
/* Returns when the awaited ones are sealed, or one has failed afresh. Waits. */
int loose_await_seals(struct store *store);

/* Whether an open segment has so many bytes that an idle pool should not keep them loose. */
bool loose_is_bulky(const struct store *store);

/* Makes closed segments of the loose records. */
void loose_load(struct store *store);
/* The same for one segment, in a follower, after its records have changed. */
void loose_load_again(struct store *store, uint64_t segment);
