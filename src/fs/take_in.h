/* A follower's filesystem, moving on to what the writer has committed. */
#pragma once

#include "fs/reload.h"
#include "fs/state.h"
#include "meta/tail.h"

/*
 * With the lock, and in one step. Adds to `stale` what the kernel may have cached. -ESTALE means
 * that the pool must be opened afresh; unless the index has failed, nothing has changed then.
 */
int fs_take_in(struct fs *fs, const struct news *news, stale_list *stale);
