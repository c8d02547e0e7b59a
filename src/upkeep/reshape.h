/*
 * Brings stored data into line with the pool as it now is: into its code and weights after a
 * convert, and across its members after one was added. Both resume after a restart.
 */
#pragma once

#include "pool/pool.h"

/* Does one segment's worth. Returns false if there is nothing that it can do now. Waits. */
bool reshape_step(struct pool *pool);

/* Makes every segment so far due for the present code and weights. */
void reshape_request(struct pool *pool);

/* The same, and for the present compression. */
void reshape_request_compression(struct pool *pool);
/* Live bytes that are still due. Past the first many segments, it is an estimate. */
uint64_t reshape_remaining(struct pool *pool);
