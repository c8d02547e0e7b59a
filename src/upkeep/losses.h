/* Which bytes of which files cannot be read. These wait. */
#pragma once

#include "upkeep/pool.h"
#include "upkeep/report.h"

/*
 * Reads a segment's live bytes, and returns whether any are lost. `by_inode`, unless NULL, gets a
 * range_list of file offsets for each inode that they belong to.
 */
bool losses_in_segment(struct pool *pool, uint64_t segment, struct map *by_inode);

/* Looks at every segment that is known to be past its tolerance, and fills report->lost_files. */
void losses_report(struct pool *pool, struct report *report);

/* Turns the reported ranges into holes. */
void losses_accept(struct pool *pool, const struct report *report);
