/*
 * Beehive and MDS Beehive codes ("Beehive: Erasure Codes for Fixing Multiple Failures in
 * Distributed Storage Systems"), which rebuild t shards at once from one cell for each from each of
 * d helpers.
 *
 * A shard is a product-matrix shard, then t - 1 cells of a second, plain code. That one carries
 * k - 1 shards' worth in Beehive, and k in MDS Beehive, whose first part is made for d - 1 helpers.
 * The exchange among the newcomers happens in the repairer's memory.
 */
#include "code/msr.h"

struct beehive {
    struct msr msr;
    unsigned d, t;
    unsigned second_k; /* Shards that the second part needs. */
};

static const char *beehive_of(const struct code_spec *spec, struct beehive *beehive)
{
    unsigned k = spec->parameters[0], n = k + spec->parameters[1],
             mds = spec->family == &mds_beehive_family;

    *beehive = (struct beehive){
        .d = spec->parameters[2], .t = spec->parameters[3], .second_k = k - 1 + mds};
    if (n > CODE_MAX_SHARDS)
        return "K+M must be at most 64";
    if (k < 2 || beehive->t < 2 || beehive->d < 2 * k - 2 + mds || beehive->d + beehive->t > n)
        return mds ? "K and T must be at least 2, and D from 2K-1 to K+M-T"
                   : "K and T must be at least 2, and D from 2K-2 to K+M-T";
    return msr_init(&beehive->msr, n, k, beehive->d - mds);
}

static const char *shape(struct code_spec *spec)
{
    struct beehive beehive;
    const char *rule = beehive_of(spec, &beehive);

    spec->shards = beehive.msr.n;
    spec->cells = beehive.msr.cells + beehive.t - 1;
    spec->tolerance = spec->parameters[1];
    return rule;
}

static void arrange(struct code_recipe *recipe, const double *weights, unsigned *order)
{
    unsigned k = recipe->spec.parameters[0];

    arrange_first_k(recipe, weights, order);
    if (recipe->spec.family == &beehive_family)
        recipe->plain[k - 1] -= recipe->spec.parameters[3] - 1;
}

/* The polynomials that vanish at the zero shards' points, evaluated at the others'. */
static bool second_part(const struct beehive *beehive, struct matrix *generator)
{
    const struct msr *msr = &beehive->msr;
    struct matrix vandermonde = matrix_new(msr->n + msr->zeros, msr->zeros + beehive->second_k),
                  systematic;

    for (unsigned row = 0; row < vandermonde.rows; row++)
        for (unsigned exponent = 0; exponent < vandermonde.columns; exponent++)
            AT(vandermonde, row, exponent) = field_power(msr->points[row], exponent);
    bool regular = matrix_rebase(vandermonde, NULL, &systematic);
    matrix_free(&vandermonde);
    if (regular) {
        *generator = matrix_corner(systematic, msr->zeros, msr->zeros);
        matrix_free(&systematic);
    }
    return regular;
}

static bool build(struct code *code)
{
    struct matrix first = {0}, second = {0};
    struct beehive beehive;
    bool regular = !code->recipe.variant && !beehive_of(&code->recipe.spec, &beehive) &&
                   msr_generator(&beehive.msr, &first) && second_part(&beehive, &second);

    if (regular) {
        unsigned extra = beehive.t - 1, cells = beehive.msr.cells;
        struct matrix generator =
            matrix_new(code->shards * code->cells, first.columns + second.columns * extra);
        for (unsigned shard = 0; shard < code->shards; shard++) {
            matrix_paste(&generator, shard * code->cells, 0,
                         matrix_rows(first, shard * cells, cells));
            for (unsigned i = 0; i < extra; i++)
                matrix_paste(&generator, shard * code->cells + cells + i,
                             first.columns + i * second.columns, matrix_rows(second, shard, 1));
        }
        regular = code_take_generator(code, &generator);
    }
    matrix_free(&first);
    matrix_free(&second);
    return regular;
}

static void send_together(const struct beehive *beehive, shard_set pattern, shard_set helpers,
                          struct planner *planner)
{
    unsigned cells = beehive->msr.cells;
    uint8_t own[CODE_MAX_SHARDS + 1], factors[2 * CODE_MAX_SHARDS];

    FOR_EACH_SHARD(helper, helpers)
        FOR_EACH_SHARD(lost, pattern) {
            msr_powers(&beehive->msr, helper, own);
            msr_powers(&beehive->msr, lost, factors);
            uint8_t scale = field_inverse(own[cells] ^ factors[cells]);
            for (unsigned i = 0; i < cells; i++)
                factors[i] = field_multiply(scale, factors[i]);
            for (unsigned i = 0; i < beehive->t - 1; i++)
                factors[cells + i] = field_power(2, lost * i % 255);
            planner_send_sum_of_first(planner, helper, factors, cells + beehive->t - 1);
        }
}

static void offer(const struct code *code, shard_set lost, shard_set helpers,
                  struct planner *planner)
{
    struct beehive beehive;

    if (beehive_of(&code->recipe.spec, &beehive) || SET_SIZE(lost) > beehive.t ||
        SET_SIZE(helpers) < beehive.d)
        return;
    helpers = lowest_shards(helpers, beehive.d);
    shard_set bystanders = FIRST_SHARDS(code->shards) & ~lost & ~helpers;
    send_together(&beehive, lost | lowest_shards(bystanders, beehive.t - SET_SIZE(lost)), helpers,
                  planner);
    planner_try(planner);
    if (SET_SIZE(lost) == beehive.t)
        return;
    /* For fewer, the first part's own repair and a plain decode of the second may cost less. */
    msr_send(&beehive.msr, code, lost, lowest_shards(helpers, beehive.msr.d), planner);
    FOR_EACH_SHARD(helper, lowest_shards(helpers, beehive.second_k))
        for (unsigned cell = beehive.msr.cells; cell < code->cells; cell++)
            planner_send_cell(planner, helper * code->cells + cell);
    planner_try(planner);
}

static unsigned paper_cells(const struct code_spec *spec, unsigned lost)
{
    return lost == spec->parameters[3] ? lost * spec->parameters[2] + lost * (lost - 1) : 0;
}

#define COMMON                                                                                     \
    .usage = "K,M,D,T", .least_parameters = 4, .most_parameters = 4, .rotates = true,              \
    .shape = shape, .arrange = arrange, .build = build, .offer = offer, .paper_cells = paper_cells

const struct family beehive_family = {.name = "beehive", COMMON};
const struct family mds_beehive_family = {.name = "mds-beehive", COMMON};
