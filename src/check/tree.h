/*
 * Passes 3 and 4 of the check: the namespace and its link counts, then extents and space accounts.
 *
 * They mend as they go. In a pool that is not writable the changes stay in the index, so that one
 * fault is reported once and not again through each of its consequences. Nothing that holds a
 * file's bytes is ever dropped: what has no name goes to /lost+found.
 */
#pragma once

#include "pool/pool.h"
#include "upkeep/report.h"

void check_tree(struct pool *pool, struct report *report);

/* The parts, in the order that they run. */
void check_records(struct fs *fs, struct report *report);
void check_snapshots(struct fs *fs, struct report *report);
void check_names(struct fs *fs, struct report *report);
void check_extents(struct fs *fs, struct report *report);

/* For those: mends one map of extents, a live file's or a layer. Returns where it ends. */
uint64_t check_extent_map(struct fs *fs, uint64_t number, uint64_t *stored, struct report *report);
