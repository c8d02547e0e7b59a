/*
 * What a change will use up is counted out when it is accepted, so that a full pool fails the call
 * and never loses data later (invariants 18 and 21). One that does not fit first waits for all that
 * can be had back, and only then gets -ENOSPC.
 */
#pragma once

#include "store/write/unsealed.h"

/* Returns 0 once so many bytes of data fit in the pool. Waits. */
int admit_data(struct store *store, uint64_t bytes);
/* Returns 0 once the bytes fit, in the pool and in memory. Append them before any wait. Waits. */
int admit_append(struct store *store, const struct append *append);
/* Returns 0 once so many bytes of keys and values fit. Waits. */
int admit_journal(struct store *store, enum journal_use use, uint64_t bytes);
