/*
 * Threads that decrypt and decompress a little ahead of a sequential reader. The kernel has only
 * two reads in flight, which would leave that work to one core. What fails here is simply dropped,
 * for the read itself to meet. All of these need the pool's lock.
 */
#pragma once

#include "store/read/hold.h"

#define UNPACK_PORTION (512 * KIB)
#define UNPACK_DEPTH (4 * MIB) /* For all readers together. */

struct unpackers *unpackers_new(void);
/* Ends the threads, until they are next asked. Waits. */
void unpackers_stop(struct store *store);
void unpackers_free(struct unpackers *unpackers);

/* A hint, for between half and all of UNPACK_PORTION: shorter ones would push each other out. */
void unpackers_ask(struct store *store, uint64_t segment, uint32_t offset, uint32_t length);
/* The front of a range, up to the end of its portion. Without an owner if none has it. Waits. */
struct loan unpackers_take(const struct hold *hold, uint32_t offset, uint32_t length);
/* Drops what nobody has taken. */
void unpackers_clear(struct unpackers *unpackers);
