/*
 * Writing commits (invariants 7 and 13).
 *
 *     pending --journal_freeze--> frozen --journal_write--> attempted --quorum--> acknowledged
 *        ^------journal_thaw--------'                        |    ^
 *                                                            '----' again, byte for byte
 *
 * Only the thread that has the turn may move a commit along, so one is in flight at a time. A log
 * file is appended to only by the epoch that made it, and never again after a failure; but for the
 * last resort in catch_up.h.
 */
#pragma once

#include "meta/meta.h"

void journal_take_turn(struct meta *meta); /* Waits. */
void journal_end_turn(struct meta *meta);

/* Whether enough members are current for a commit. */
bool journal_has_quorum(const struct meta *meta);

void journal_freeze(struct meta *meta);
/* Merges a frozen commit that was never attempted back into the pending one. */
void journal_thaw(struct meta *meta);

/* Writes the frozen commit to every current member. -EIO or -ENOSPC without a quorum. Waits. */
int journal_write(struct meta *meta);
/* The same for an epoch's last. It also takes the zeros off the logs, or each mount would read
 * them. */
int journal_write_last(struct meta *meta);
/* Whether that will cut any log, and so put the commit in a new one. */
bool journal_is_padded(const struct meta *meta);

/* Writes out the current members' backlogs. One that fails stops being current. Waits. */
void journal_flush_backlogs(struct meta *meta);

/* Makes every member that has the inodes for it start a new log with the next commit. */
void journal_rotate(struct meta *meta);
