/*
 * Galloper codes ("Parallelism-Aware Locally Repairable Code for Distributed Storage Systems"),
 * with Pyramid, Reed-Solomon and Carousel codes as special cases.
 *
 * The base is the (k, l, g) Pyramid code: a Cauchy (k, g + 1) code whose first parity is split in
 * l local ones. Each of N rows is that code, re-based so that k chosen shards hold original data.
 * Rows are dealt to the shards in order, wrapping round, so a group's run of at most N k/l rows
 * never chooses more than k/l of it in one row. Each shard is rotated to put its data first.
 *
 * Rows stay independent. The paper's two-step construction ties them together, and with XOR
 * parities its (4, 2, 1) code survives only one loss.
 */
#include <string.h>

#include "code/family.h"
#include "code/plain_shares.h"

static struct geometry geometry_of(const struct code_spec *spec)
{
    const unsigned *given = spec->parameters;

    if (spec->parameter_count == 2)
        return (struct geometry){given[0], 0, given[1]};
    return (struct geometry){given[0], given[1], given[2]};
}

static const char *shape(struct code_spec *spec)
{
    struct geometry geometry = geometry_of(spec);

    if (geometry.k == 0)
        return "K must be at least 1";
    if (geometry.l + geometry.g == 0)
        return "there must be at least one parity shard";
    if (geometry.l && geometry.k % geometry.l)
        return "L must divide K, or be 0";
    spec->shards = geometry_shards(geometry);
    spec->tolerance = geometry.g + (geometry.l > 0);
    return NULL;
}

static int group_of(const struct code_spec *spec, unsigned shard)
{
    return geometry_group_of(geometry_of(spec), shard);
}

static void arrange_by_weight(struct code_recipe *recipe, const double *weights, unsigned *order)
{
    struct geometry geometry = geometry_of(&recipe->spec);
    double speeds[CODE_MAX_SHARDS];

    shares_choose_groups(geometry, weights, order);
    for (unsigned shard = 0; shard < recipe->spec.shards; shard++)
        speeds[shard] = weights[order[shard]];
    recipe->cells = shares_round(geometry, speeds, recipe->plain);
}

static void arrange_evenly(struct code_recipe *recipe, const double *weights, unsigned *order)
{
    double equal[CODE_MAX_SHARDS];

    for (unsigned shard = 0; shard < CODE_MAX_SHARDS; shard++)
        equal[shard] = 1;
    arrange_by_weight(recipe, equal, order);
}

static void arrange_whole_shards(struct code_recipe *recipe, const double *weights, unsigned *order)
{
    struct geometry geometry = geometry_of(&recipe->spec);

    recipe->cells = 1;
    for (unsigned j = 0; j < geometry.k; j++)
        recipe->plain[geometry.l ? j + j / (geometry.k / geometry.l) : j] = 1;
    give_data_to_fastest(recipe, weights, order);
}

/* Columns are scaled so that the local parities are plain sums. */
static struct matrix pyramid(struct geometry geometry, unsigned variant)
{
    if (!geometry.l)
        return matrix_cauchy(geometry.k, geometry.g, variant);

    unsigned k = geometry.k, size = k / geometry.l;
    struct matrix cauchy = matrix_cauchy(k, geometry.g + 1, variant);
    struct matrix base = matrix_new(geometry_shards(geometry), k);
    for (unsigned j = 0; j < k; j++) {
        unsigned group = j / size;
        AT(base, j + group, j) = 1;
        AT(base, group * (size + 1) + size, j) = 1;
        for (unsigned i = 0; i < geometry.g; i++)
            AT(base, k + geometry.l + i, j) =
                field_multiply(AT(cauchy, k + 1 + i, j), field_inverse(AT(cauchy, k, j)));
    }
    matrix_free(&cauchy);
    return base;
}

/* A shard's run of the dealing starts at its first column, so that row becomes its cell 0. */
static unsigned cell_in_row(const struct code *code, unsigned shard, unsigned row)
{
    return (row + code->cells - code->first_column[shard] % code->cells) % code->cells;
}

static bool build(struct code *code)
{
    struct geometry geometry = geometry_of(&code->recipe.spec);

    if (code->columns != geometry.k * code->cells)
        return false;
    struct matrix base = pyramid(geometry, code->recipe.variant), rebased = {0};
    unsigned chosen[CODE_MAX_SHARDS] = {0}, before[CODE_MAX_SHARDS] = {0};
    uint32_t columns[CODE_MAX_SHARDS];
    bool regular = true;
    for (unsigned row = 0; regular && row < code->cells; row++) {
        for (unsigned shard = 0, count = 0; shard < code->shards; shard++) {
            unsigned cell = cell_in_row(code, shard, row);
            if (cell < code->recipe.plain[shard]) {
                columns[count] = code->first_column[shard] + cell;
                chosen[count++] = shard;
            }
        }
        if (row == 0 || memcmp(chosen, before, sizeof(chosen)) != 0) {
            matrix_free(&rebased);
            regular = matrix_rebase(base, chosen, &rebased);
            memcpy(before, chosen, sizeof(chosen));
        }
        for (unsigned shard = 0; regular && shard < code->shards; shard++)
            code->generator[shard * code->cells + cell_in_row(code, shard, row)] =
                row_from_dense(&AT(rebased, shard, 0), columns, geometry.k);
    }
    matrix_free(&rebased);
    matrix_free(&base);
    return regular;
}

static void offer_groups(const struct code *code, shard_set lost, shard_set helpers,
                         struct planner *planner)
{
    const struct code_spec *spec = &code->recipe.spec;
    shard_set peers = 0;

    FOR_EACH_SHARD(shard, lost)
        FOR_EACH_SHARD(helper, helpers)
            if (group_of(spec, shard) >= 0 && group_of(spec, shard) == group_of(spec, helper))
                peers |= SHARD(helper);
    planner_send_shards(planner, peers);
    planner_try(planner);
}

#define GROUPED                                                                                    \
    .usage = "K,L,G", .least_parameters = 3, .most_parameters = 3, .shape = shape, .build = build, \
    .offer = offer_groups, .group_of = group_of
#define UNGROUPED                                                                                  \
    .usage = "K,M", .least_parameters = 2, .most_parameters = 2, .shape = shape, .build = build

const struct family galloper_family = {.name = "galloper", .arrange = arrange_by_weight, GROUPED};
const struct family pyramid_family = {.name = "pyramid", .arrange = arrange_whole_shards, GROUPED};
const struct family carousel_family = {.name = "carousel", .arrange = arrange_evenly, UNGROUPED};
const struct family rs_family = {
    .name = "rs", .rotates = true, .arrange = arrange_whole_shards, UNGROUPED};
