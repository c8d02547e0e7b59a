/*
 * Space is counted out when a write is accepted, so that a full pool fails write(2) and never
 * loses data later (invariant 18). Backends on one device share its space equally.
 */
#pragma once

#include "store/shard.h"
#include "store/store.h"

/* Brings store->outlook up to date. */
void space_look(struct store *store);

/* Bytes of data that can be accepted without reclaiming any. */
uint64_t space_free(struct store *store);
/* Bytes of data that will fit, counting what compaction would give back. */
uint64_t space_available(struct store *store);
/* Live bytes of data, sealed or not. */
uint64_t space_used(const struct store *store);

/*
 * Returns 0 once `bytes` fit. If they do not, first waits for all that was deleted to come back,
 * and only then gives -ENOSPC. Waits.
 */
int space_admit(struct store *store, uint64_t bytes);

/* Bytes of shards that a member can still take, its reserve aside; 0 unless it is current. */
uint64_t space_member_room(struct store *store, const struct member *member);
/* How large its reserve should be. */
uint64_t space_reserve_goal(struct store *store, const struct member *member);

/* For writing a shard to it, leaving enough of that reserve to mount and delete. */
struct shard_destination space_destination(const struct store *store, const struct member *member);

/* Notes bytes just written to a member, until it is next asked. */
void space_consume(struct store *store, const struct member *member, uint64_t bytes);
/* Asks every current member. Waits. */
void space_refresh(struct store *store);
/* Brings the reserves to their size, as far as there is room. Waits. */
void space_tend_reserves(struct store *store);
