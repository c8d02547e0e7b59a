/*
 * The keeper looks after the members and the journal: it catches up backends that return, brings
 * in blank ones and spares, mends labels, writes checkpoints and tends the reserves. All of these
 * wait.
 */
#pragma once

#include "upkeep/pool.h"

void *keeper_run(void *pool);

/* Probes the backends afresh, and does all that they need. */
void keeper_refresh(struct pool *pool);

void keeper_checkpoint_if_due(struct pool *pool, bool idle);

/* Whether a member has been away for so long that its shards should be rebuilt elsewhere. */
bool member_is_overdue(const struct pool *pool, const struct member *member);

/* A spare that is ready, or NULL. */
struct member *keeper_find_spare(const struct pool *pool);

/* Whether a spare has taken over from the member that had this site's name. */
bool keeper_site_was_succeeded(const struct meta *meta, const struct site *site);
