/*
 * Each member's share of its disk: what is known of it, asking afresh, and tending its reserve.
 * Members that draw on the same space share it equally.
 */
#pragma once

#include "store/records/shard.h"
#include "store/records/state.h"
#include "store/space/room.h"

/* The member must be present. */
struct disk_share share_of(const struct store *store, const struct member *member);
/* Bytes of shards that it can still take, its reserve aside; 0 unless it is current. */
uint64_t share_room(const struct store *store, const struct member *member);
/* For writing a shard to it, leaving enough of the reserve to mount and delete. */
struct shard_destination share_destination(const struct store *store, const struct member *member);
/* Another current member that draws on the same space, or NULL. */
const struct member *share_fellow(const struct store *store, const struct member *member);

/* Notes a file just written to a member, until it is next asked. */
void share_consume(struct store *store, const struct member *member, uint64_t bytes);

/* These wait. Asks every current member. */
void shares_refresh(struct store *store);
/* Finds out which members share their space, if there is a new one that may. */
void shares_find_fellows(struct store *store);
/* Brings the reserves to their size, as far as there is room. */
void shares_tend_reserves(struct store *store);
/* Cuts those that are larger than they need be, by however little. Returns whether it cut any. */
bool shares_trim_reserves(struct store *store);
