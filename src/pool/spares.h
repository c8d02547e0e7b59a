/* When a spare is called on, and which. */
#pragma once

#include "pool/pool.h"

/* Whether a member has been away for so long that its shards should be rebuilt elsewhere. */
bool member_is_overdue(const struct pool *pool, const struct member *member);

/* A spare that is ready, or NULL. */
struct member *spare_find(const struct pool *pool);

/* Whether a spare has taken over from the member that had this site's name. */
bool spare_took_over_from(const struct meta *meta, const struct site *site);
