/*
 * Product-matrix minimum-storage regenerating codes, with the concurrent recovery of CORE.
 *
 * The data fills two symmetric matrices. The shard with point p stores v S1 + p^cells v S2, where v
 * is the powers of p. To rebuild it, each of d helpers sends its own cells combined by that v.
 *
 * With several lost, each survivor sends that combination for each of them, and the planner's solve
 * stands in for CORE's virtual symbols. If it fails, one more shard is treated as lost.
 */
#include "code/msr.h"

const char *msr_init(struct msr *msr, unsigned n, unsigned k, unsigned d)
{
    bool taken[256] = {0};
    unsigned count = 0;

    if (k < 2 || d < 2 * k - 2 || d >= n)
        return "K must be at least 2, and D, the number of helpers, from 2K-2 to K+M-1; so M must "
               "be at least K-1";
    *msr = (struct msr){.n = n, .k = k, .d = d, .cells = d - k + 1, .zeros = d - 2 * k + 2};
    for (unsigned exponent = 0; exponent < 255; exponent++) {
        uint8_t point = field_power(2, exponent), power = field_power(point, msr->cells % 255);
        if (!taken[power])
            msr->points[count++] = point;
        taken[power] = true;
    }
    return count < n + msr->zeros ? "the field has too few points for this size; try another D or M"
                                  : NULL;
}

void msr_powers(const struct msr *msr, unsigned shard, uint8_t *powers)
{
    for (unsigned exponent = 0; exponent <= msr->cells; exponent++)
        powers[exponent] = field_power(msr->points[msr->zeros + shard], exponent);
}

bool msr_generator(const struct msr *msr, struct matrix *generator)
{
    unsigned cells = msr->cells, half = cells * (cells + 1) / 2, cut = msr->zeros * cells;
    struct matrix full = matrix_new((msr->n + msr->zeros) * cells, 2 * half), systematic;

    for (unsigned row = 0; row < full.rows; row++)
        for (unsigned exponent = 0; exponent < 2 * cells; exponent++) {
            unsigned low = MIN(exponent % cells, row % cells),
                     high = MAX(exponent % cells, row % cells);
            AT(full, row, exponent / cells * half + high * (high + 1) / 2 + low) ^=
                field_power(msr->points[row / cells], exponent);
        }
    bool regular = matrix_rebase(full, NULL, &systematic);
    matrix_free(&full);
    if (!regular)
        return false;
    *generator = matrix_corner(systematic, cut, cut);
    matrix_free(&systematic);
    return true;
}

void msr_send(const struct msr *msr, const struct code *code, shard_set pattern, shard_set helpers,
              struct planner *planner)
{
    uint8_t powers[CODE_MAX_SHARDS + 1];

    FOR_EACH_SHARD(helper, helpers)
        FOR_EACH_SHARD(lost, pattern) {
            msr_powers(msr, lost, powers);
            planner_send_sum_of_first(planner, helper, powers, msr->cells);
        }
}

shard_set lowest_shards(shard_set set, unsigned count)
{
    shard_set rest = set;

    for (; count > 0 && rest; count--)
        rest &= rest - 1;
    return set & ~rest;
}

static const char *msr_of(const struct code_spec *spec, struct msr *msr)
{
    unsigned n = spec->parameters[0] + spec->parameters[1];

    return msr_init(msr, n, spec->parameters[0],
                    spec->parameter_count > 2 ? spec->parameters[2] : n - 1);
}

static const char *shape(struct code_spec *spec)
{
    struct msr msr;

    spec->shards = spec->parameters[0] + spec->parameters[1];
    spec->tolerance = spec->parameters[1];
    const char *rule = spec->shards > CODE_MAX_SHARDS ? NULL : msr_of(spec, &msr);
    spec->cells = rule || spec->shards > CODE_MAX_SHARDS ? 1 : msr.cells;
    return rule;
}

static bool build(struct code *code)
{
    struct matrix generator;
    struct msr msr;

    return !code->recipe.variant && !msr_of(&code->recipe.spec, &msr) &&
           msr_generator(&msr, &generator) && code_take_generator(code, &generator);
}

static void offer(const struct code *code, shard_set lost, shard_set helpers,
                  struct planner *planner)
{
    struct msr msr;

    if (msr_of(&code->recipe.spec, &msr))
        return;
    if (SET_SIZE(helpers) >= msr.d) {
        msr_send(&msr, code, lost, lowest_shards(helpers, msr.d), planner);
        if (planner_try(planner) && SET_SIZE(lost) == 1)
            return;
    }
    /* Of d + 1 shards, all that do not help are the pattern. */
    shard_set others = FIRST_SHARDS(code->shards) & ~lost & ~helpers;
    helpers = lowest_shards(helpers, msr.d + 1 - MIN(SET_SIZE(lost), msr.d));
    shard_set pattern =
        lost | lowest_shards(others, msr.d + 1 - MIN(SET_SIZE(lost | helpers), msr.d + 1));
    for (; SET_SIZE(helpers) > msr.k && SET_SIZE(pattern) < msr.k; helpers &= helpers - 1) {
        msr_send(&msr, code, pattern, helpers, planner);
        if (planner_try(planner))
            return;
        pattern |= helpers & -helpers;
    }
}

const struct family msr_family = {.name = "msr",
                                  .usage = "K,M[,D]",
                                  .least_parameters = 2,
                                  .most_parameters = 3,
                                  .rotates = true,
                                  .shape = shape,
                                  .arrange = arrange_first_k,
                                  .build = build,
                                  .offer = offer};
