/* Encoding and decoding real bytes in memory. */
#pragma once

#include "code/plan.h"
#include "support/harness.h"

/* `weights` may be NULL for equal ones, and `order` if it is not wanted. */
struct code *design(const char *spec, const double *weights, unsigned *order);

struct codeword {
    struct code *code;
    uint8_t *bytes;
    uint8_t **cells;
};

/* Also checks ISA-L's parity against the generator, a byte at a time. */
struct codeword codeword_random(struct code *code, uint64_t seed);
void codeword_free(struct codeword *word);

/* Runs the plan for the lost shards. Whatever it solves must be right; returns whether that is all.
 */
bool codeword_rebuilds(const struct codeword *word, shard_set lost, shard_set remote);

/* Every loss of nodes up to the tolerance rebuilds, and one more fails cleanly somewhere. */
void assert_every_loss_pattern(struct code *code);
