/* Rebuilding one segment's shards, where they were or somewhere new. */
#pragma once

#include "pool/backlog.h"

/*
 * Reads what the plan names, checks each result against its recorded digest, writes it, and
 * updates the record. -ENODATA means that some range cannot be decoded. Waits.
 */
int rebuild_segment(struct pool *pool, uint64_t segment, const struct destinations *destinations);
