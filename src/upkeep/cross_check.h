/* The scrub's part in invariant 22: the saved index must equal what the journal gives. */
#pragma once

#include "pool/pool.h"

/*
 * Opens the pool twice more, at one commit, from the saved index and from the journal alone. If
 * they differ, or a saved page is bad, it has the pool's own index refilled. Waits.
 */
void cross_check_index(struct pool *pool);
