/* The part of following that opening a pool needs too. */
#pragma once

#include "fs/reload.h"
#include "pool/pool.h"

/*
 * Takes in all the commits that count by now. `stale` is as in fs_take_in. After -ESTALE the pool
 * stays as it is, and follow_reopen gives its successor. Waits.
 */
int pool_catch_up(struct pool *pool, stale_list *stale);
