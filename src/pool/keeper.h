/*
 * The keeper looks after the members and the journal: it catches up backends that return, brings
 * in blank ones and spares, mends labels, writes checkpoints and tends the reserves. All of these
 * wait.
 */
#pragma once

#include "pool/pool.h"

/* Does all that the backends need, as they were last seen; and the same after a fresh probe. */
void keeper_round(struct pool *pool);
void keeper_refresh(struct pool *pool);

void keeper_checkpoint_if_due(struct pool *pool, bool idle);
/* For a change that found no room. Returns whether the reserves had any to spare. */
bool keeper_trim_reserves(struct pool *pool);

/* Whether its shard files, or any member's, should be compared with the records. */
bool member_inventory_is_due(const struct pool *pool, const struct member *member);
bool inventory_is_due(const struct pool *pool);
