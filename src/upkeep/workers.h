/* The background threads of an open pool. pool_stop_upkeep and pool_close end them. */
#pragma once

#include "pool/pool.h"

/* Starts the monitor and the saver, and in a writable pool all the others. Takes the lock itself.
 */
void workers_start(struct pool *pool);
