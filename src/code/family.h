/*
 * What a family of codes supplies: a generator, which cells are original data, and repairs worth
 * trying. The planner does the rest. Nothing outside this folder includes this header.
 */
#pragma once

#include "code/code.h"
#include "code/matrix.h"

struct planner;

struct family {
    const char *name, *usage, *caveat;
    unsigned least_parameters, most_parameters;
    bool rotates; /* All shards cost the same to repair, so backends take turns at each role. */

    /* Fills in what follows from the parameters. Returns the rule that they break, or NULL. */
    const char *(*shape)(struct code_spec *spec);

    /* Sets recipe->plain, and recipe->cells if the spec leaves it open. May permute `order`. */
    void (*arrange)(struct code_recipe *recipe, const double *weights, unsigned *order);

    /*
     * Fills code->generator, with each row's terms in column order. Returns false if this variant
     * does not work, or if the recipe, which may come from a disk, makes no sense.
     */
    bool (*build)(struct code *code);

    /* Optional: proposes ways to get cells of the `lost` shards from the `helpers`. */
    void (*offer)(const struct code *code, shard_set lost, shard_set helpers,
                  struct planner *planner);

    /* Optional: see spec_group_of. */
    int (*group_of)(const struct code_spec *spec, unsigned shard);

    /* Optional: the cells that travel when each lost shard has its own newcomer; 0 if no more. */
    unsigned (*paper_cells)(const struct code_spec *spec, unsigned lost);
};

extern const struct family galloper_family, pyramid_family, rs_family, carousel_family, z_family,
    z_xor_family, clay_family, msr_family, beehive_family, mds_beehive_family, super_a_family,
    super_b_family, super_c_family;

/* For `build`: re-bases any generator of the code on the recipe's original cells, and frees it. */
bool code_take_generator(struct code *code, struct matrix *generator);

/* The power, or something past every limit on cells if it is larger than that. */
unsigned capped_power(unsigned base, unsigned exponent);

/* An offer is a series of sends, closed by planner_try. Sends that cannot be had are left out. */
void planner_send_cell(struct planner *planner, uint32_t cell);
void planner_send_shards(struct planner *planner, shard_set shards);
/* A combination of `count` cells of one node. */
void planner_send_sum(struct planner *planner, const uint32_t *cells, const uint8_t *factors,
                      unsigned count);
void planner_send_sum_of_first(struct planner *planner, unsigned shard, const uint8_t *factors,
                               unsigned count);
/* Returns whether the sends were enough. */
bool planner_try(struct planner *planner);

/* Makes the first K shards, K being the first parameter, all original data. */
void arrange_first_k(struct code_recipe *recipe, const double *weights, unsigned *order);
/* Swaps backends until none has more original data than a faster one. */
void give_data_to_fastest(const struct code_recipe *recipe, const double *weights, unsigned *order);
