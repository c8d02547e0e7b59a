/*
 * Makes a member's copy of the journal whole from the other copies. A mount, a backend that
 * returns and one that joins all go through here. It needs no commit, so it also works while the
 * pool is waiting for a quorum. All of these wait, and none may overlap a checkpoint.
 */
#pragma once

#include "meta/history.h"
#include "meta/meta.h"

/* Makes a member that is present current, while commits go on. */
int journal_copy_catch_up(struct meta *meta, struct member *member);

/* Reads every current member's copy, and reports each that is not whole. */
void journal_copies_verify(struct meta *meta,
                           void (*report)(struct member *member, enum copy_grade grade,
                                          void *context),
                           void *context);
