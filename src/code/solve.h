/*
 * Sparse linear systems over GF(2^8). Rows that share no unknown are solved apart, so a code of
 * many independent rows costs only the sum of their small systems.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/alloc.h"

struct term {
    uint32_t index;
    uint8_t factor; /* Never 0. */
};

/* A linear combination. No index stands twice. */
struct row {
    struct term *terms;
    unsigned count;
};

typedef ARRAY(struct row) row_list;

/* The nonzero entries of `factors`; entry i gets indexes[i], or i if `indexes` is NULL. */
struct row row_from_dense(const uint8_t *factors, const uint32_t *indexes, unsigned length);
struct row row_copy(struct row row);
void rows_free(struct row *rows, size_t count);

/*
 * Writes each wanted row as a combination of the known ones, preferring those that come first.
 * answers[i] then has terms that index `known`, or none if wanted[i] cannot be had.
 * All indexes are below `unknowns`. Returns the number of rows that were solved.
 */
size_t solve(const struct row *known, size_t known_count, const struct row *wanted,
             size_t wanted_count, unsigned unknowns, struct row *answers);
