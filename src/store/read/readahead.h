/*
 * Pieces that were asked for ahead of a sequential reader, in flight or done. Shards never change,
 * so nothing here goes stale. Has a lock of its own.
 */
#pragma once

#include "store/read/piece.h"

/* How far ahead all readers together may ask: enough to keep every backend of a segment busy. */
#define READAHEAD_DEPTH (56 * MIB)

struct readahead *readahead_new(void);
void readahead_free(struct readahead *readahead);

/* Whether memory allows more. */
bool readahead_has_room(void);

void readahead_add(struct readahead *readahead, struct piece *piece);

/*
 * A piece with that block, with a reference; `renew` keeps it here for longer. If there is none,
 * returns NULL, and lowers *end to where a later piece of the shard starts.
 */
struct piece *readahead_find(struct readahead *readahead, const struct shard_ref *ref,
                             uint32_t block, uint32_t *end, bool renew);

/* Whether some piece of the shard is here. */
bool readahead_knows(struct readahead *readahead, const struct shard_ref *ref);

void readahead_clear(struct readahead *readahead);
