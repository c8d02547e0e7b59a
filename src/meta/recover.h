/* From backends to a loaded index: choosing the history, and replaying it. Writes nothing. */
#pragma once

#include "meta/history.h"
#include "meta/meta.h"

struct recovery {
    /* Believe only the journal at the backend of this name, or else the history of this name. */
    const char *only;
    bool for_writer; /* As in survey_start. */
    bool past_gap;   /* If commits are missing, settle for the history before them. */

    struct history history;
    bool rewound; /* That was needed. */
};

/*
 * Fills the index and the roster, and marks as current each member whose copy is whole. Success
 * includes diverged histories: see meta->diverged. -ENODATA means a gap. Waits.
 */
int recover(struct meta *meta, struct recovery *recovery, struct why *why);

/* Takes a fresh look, and returns how many of the backends hold a member, spares aside. Waits. */
unsigned recover_count_present(struct meta *meta);

/* For a config without an id: the pool that most of its backends belong to. Waits. */
int recover_pool_id(struct meta *meta, struct why *why);
