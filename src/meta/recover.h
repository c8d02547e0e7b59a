/* From backends to a loaded index: choosing the history, and replaying it. Writes nothing. */
#pragma once

#include "meta/history.h"
#include "meta/meta.h"

struct recovery {
    const char *only; /* Believe only the journal at this backend, by its name in the config. */
    bool past_gap;    /* If commits are missing, settle for the history before them. */

    struct history history;
    bool rewound; /* That was needed. */
};

/*
 * Fills the index and the roster, and marks as current each member whose copy is whole. Success
 * includes diverged histories: see meta->diverged. -ENODATA means a gap. Waits.
 */
int recover(struct meta *meta, struct recovery *recovery, struct why *why);

/* For a config without an id: the pool that most of its backends belong to. Waits. */
int recover_pool_id(struct meta *meta, struct why *why);
