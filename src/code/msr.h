/* The product-matrix construction, which Beehive codes are built on too. */
#pragma once

#include "code/family.h"

/* An (n, k, d) code, shortened from the one with d = 2k - 2 by `zeros` shards of zeros. */
struct msr {
    unsigned n, k, d;
    unsigned cells, zeros;
    uint8_t points[255]; /* The zero shards' first. Their powers `cells` all differ. */
};

/* Returns the rule that the numbers break, or NULL. */
const char *msr_init(struct msr *msr, unsigned n, unsigned k, unsigned d);

/* Systematic in its first k shards. Returns false, and allocates nothing, if it cannot be. */
bool msr_generator(const struct msr *msr, struct matrix *generator);

/* A shard's point to the powers 0 to `cells`. The first `cells` are what helpers combine by. */
void msr_powers(const struct msr *msr, unsigned shard, uint8_t *powers);

/* For each shard of `pattern`, each helper sends its one combination of its first msr->cells cells.
 */
void msr_send(const struct msr *msr, const struct code *code, shard_set pattern, shard_set helpers,
              struct planner *planner);

/* The lowest `count` members of a set, or all that it has. */
shard_set lowest_shards(shard_set set, unsigned count);
