/* The files whose lost ranges were turned into holes. They stay listed until the owner clears it.
 */
#pragma once

#include "pool/pool.h"

#define LOSS_HEADER_SIZE 16 /* Of a record, before the path. */

struct loss {
    uint64_t number;      /* Its place in the list, from 1. */
    uint64_t accepted_at; /* Seconds since 1970. */
    uint64_t bytes;
    char *path; /* As it was then. */
};

void loss_list_add(struct pool *pool, const char *path, uint64_t bytes);
uint64_t loss_list_count(struct pool *pool);

/* Moves on to the next, and frees the last one's path. Start from all zeros. */
bool loss_list_next(struct pool *pool, struct loss *loss);

/* Waits. */
int loss_list_clear(struct pool *pool);
