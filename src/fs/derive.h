/*
 * What follows from the journalled records: the index's upper-case keys, and the totals in memory.
 * In a live pool each change keeps those in step itself, always the journalled key first.
 */
#pragma once

#include "base/progress.h"
#include "fs/state.h"

/* For an index that has only journalled keys. Segments are left to be counted. */
int derive_keys(struct fs *fs, struct progress progress);
/* The same, and the totals afresh. */
int derive_keys_and_totals(struct fs *fs, struct progress progress);

/* Adds what follows from one record, or with a sign of -1 takes it away. */
void derive_record(struct fs *fs, const struct key *key, struct span value, int sign);

/* Puts the totals into the index, to be saved with it. */
void derive_save_totals(struct fs *fs);
/*
 * For a saved index to which commits were applied: takes up its totals, and follows those changes.
 * `before` has the old values. -EBADMSG if the totals make no sense.
 */
int derive_catch_up(struct fs *fs, const struct batch *before);
/* The same with the totals that are in memory. */
int derive_changes(struct fs *fs, const struct batch *before);
