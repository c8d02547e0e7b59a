/* How much more the pool can take, of data and of metadata, and how large a new segment is. */
#pragma once

#include "store/records/state.h"

/* Each byte of new metadata goes into a log, into a checkpoint, and into the reserve for the next.
 */
#define METADATA_COST 4

/* Brings store->outlook up to date. */
void space_look(struct store *store);

/* Bytes of data that can be accepted without reclaiming any. */
uint64_t space_free(struct store *store);
/* Bytes of data that will fit, counting what upkeep would give back. */
uint64_t space_available(struct store *store);
/* Live bytes of data, sealed or not. */
uint64_t space_used(const struct store *store);
/* Bytes that the journal can take for that use, on a quorum. */
uint64_t space_journal_room(struct store *store, enum journal_use use);
