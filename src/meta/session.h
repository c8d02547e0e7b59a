/* Opening and closing an epoch: one stretch of writing (invariants 8 and 13). All of these wait. */
#pragma once

#include "meta/recover.h"

struct permissions {
    bool degraded; /* Write without a majority. */
    bool takeover; /* Write although another host has the pool. */
};

/*
 * After recover(): claims the members, brings them up to the chosen history, and commits the new
 * epoch. The journal is unchanged if it returns
 *   -EROFS    for want of a majority,
 *   -EBUSY    because another host has the pool, or
 *   -EUCLEAN  because the pool has stopped.
 * -EAGAIN means that another writer has committed since we read: start again.
 */
int session_open(struct meta *meta, struct recovery *recovery, struct permissions permissions,
                 struct why *why);

/* Labels every site, and opens the first epoch of a new pool. */
int session_create(struct meta *meta, struct why *why);

/* Commits what is pending, which must refer to no unsealed data. For use before a store runs. */
int session_commit(struct meta *meta);

/* Writes the last commit, and lets go of the pool. `tidy` says that no stray shard is left. */
int session_close(struct meta *meta, bool tidy);

/*
 * Brings the pool's list of features up to date. Call it with no wait after the first record that
 * needs one was put, or the last was deleted.
 */
void session_record_features(struct meta *meta);

/*
 * Records the code that new data is written with. If it is a new one, old data is due for it too;
 * but not where `auto` only follows the members.
 */
void session_record_code(struct meta *meta);
