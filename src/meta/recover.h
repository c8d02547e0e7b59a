/* From backends to a loaded index: choosing the history, and replaying it. Writes nothing. */
#pragma once

#include "base/progress.h"
#include "meta/history.h"
#include "meta/meta.h"

struct recovery {
    /* Believe only the journal at the backend of this name, or else the history of this name. */
    const char *only;
    bool for_writer; /* As in survey_start. */
    bool past_gap;   /* If commits are missing, settle for the history before them. */

    bool thorough;              /* Read every copy whole. The two above need that. */
    const struct digest *until; /* Optional: stop at this commit, while a writer goes on. */
    bool must_resume;           /* -ESTALE rather than fill the index afresh. */
    struct progress progress;

    struct history history;
    bool resumed;        /* The index went on from what it held, and then... */
    struct batch before; /* ...this is as in changes_apply. */
    bool rewound;        /* That was needed. */
};

/*
 * Fills the index and the roster, and marks as current each member whose copy is whole. Success
 * includes diverged histories: see meta->diverged. -ENODATA means a gap. -ERESTART asks for another
 * try, with a new meta, that is thorough; -EAGAIN for one that need not be; -ENOKEY for one with
 * the key. Waits.
 */
int recover(struct meta *meta, struct recovery *recovery, struct why *why);

void recovery_free(struct recovery *recovery);

/* After commits were applied to the index: takes up the pool's own records and the members again.
 */
int recover_records_again(struct meta *meta);

/* Takes a fresh look, and returns how many of the backends hold a member, spares aside. Waits. */
unsigned recover_count_present(struct meta *meta);

typedef ARRAY(struct keyring) keyring_list;
/* Adds those in the pool's labels. The caller frees the list. Waits. */
int recover_keyrings(struct meta *meta, keyring_list *rings, struct why *why);

/* For a config without an id: the pool that most of its backends belong to. Waits. */
int recover_pool_id(struct meta *meta, struct why *why);
