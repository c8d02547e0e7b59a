/*
 * Rewrites the parts of a file that lie in small pieces, so that they lie in order.
 *
 * Bytes that files share move once, for all of them. If they share them unevenly, as after a copy
 * and then writes to one side, order for one would scatter the other, and they stay where they are.
 */
#pragma once

#include "pool/pool.h"

/*
 * In an idle pool, looks at some of the files that were written in pieces. A file must have been
 * left alone for ten ticks, and eight times as long for each time that it was put in order before.
 * So one that is written for ever soon comes to rest. Returns whether there is more to do now.
 * Waits.
 */
bool defragment_step(struct pool *pool);

/* Does every file now. Adds to *files those that changed. Waits. */
int defragment_all(struct pool *pool, struct progress progress, uint64_t *files);
