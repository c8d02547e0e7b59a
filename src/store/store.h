/*
 * File data: from buffers to sealed segments on the backends, and back. See meta.h for locking.
 *
 *     open --full, or too much for a commit to carry--> closed --> sealed --no live bytes--> gone
 *
 * The store knows which ranges of a segment are referred to, and by whom, but nothing of files.
 * It has four parts, each a folder with a header beside it. Calls follow the arrows.
 *
 *     write --> space --> records <-- read
 */
#pragma once

#include "store/records.h"

/* Loads the codes and the unsealed bytes from a recovered index. The totals are left at zero. */
int store_open(struct meta *meta, struct store **store, struct why *why);

/* For a follower: loads the codes that were added since. */
int store_load_codes(struct store *store, struct why *why);
/* Starts sealing, timed commits and reclaiming. The pool must be writable. */
void store_start(struct store *store);
/* Ends those threads, and the readers'. What is not committed by then is lost. Waits. */
void store_stop(struct store *store);
void store_free(struct store *store);
