/* Which live bytes of a segment the shards at hand cannot give. */
#pragma once

#include "pool/pool.h"

/*
 * Reads a segment's live bytes, and returns whether any are lost. `by_inode`, unless NULL, gets a
 * range_list of file offsets for each inode that they belong to. Waits.
 */
bool unreadable_find(struct pool *pool, uint64_t segment, struct map *by_inode);

/* Adds the part of a reference that lies in that range of its segment. */
void unreadable_note(struct map *by_inode, const struct backref *ref, uint64_t from, uint64_t to);
