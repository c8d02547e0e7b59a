/*
 * Compares a member's shard files with the records, by name only. That is how a backend which was
 * away gets just what it missed, and loses what died meanwhile. These wait.
 */
#pragma once

#include "pool/pool.h"
#include "upkeep/report.h"

/*
 * Marks shards whose files are gone, and in a writable pool clears away strays. `report` may be
 * NULL; strays are put in it only with `with_strays`.
 */
void inventory_take(struct pool *pool, struct member *member, struct report *report,
                    bool with_strays);

/* Does that for every member that needs it. */
void inventory_take_due(struct pool *pool);
