/*
 * What a change will use up is counted out when it is accepted, so that a full pool fails the call
 * and never loses data later (invariants 18 and 21).
 */
#pragma once

#include "store/store.h"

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

/*
 * These return 0 once `bytes` fit: of data, or of keys and values. If they do not, they first wait
 * for all that can be had back, and only then give -ENOSPC. They wait.
 */
int space_admit(struct store *store, uint64_t bytes);
int space_admit_journal(struct store *store, enum journal_use use, uint64_t bytes);

/* What a new pool on such disks would hold. There is one for each backend, spares included. */
uint64_t space_estimate(const struct settings *settings, const struct disk_space *disks);
