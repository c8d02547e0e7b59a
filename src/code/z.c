/*
 * Z codes ("Z codes: General Systematic Erasure Codes with Optimal Repair Bandwidth and Storage for
 * Distributed Storage Systems"). A cell's number has k - 1 digits in base m. Parity i takes from
 * data shard j the cell whose first j digits are each i lower. A data shard is rebuilt from 1/m of
 * each other shard, as whole cells.
 *
 * As printed, with XOR only, the code survives one loss whatever m is: that is z-xor. In z each
 * block has a coefficient, which keeps the repair, and every pattern of m losses is checked.
 */
#include "code/family.h"

#define MOST_PARITIES 8

static const char *shape(struct code_spec *spec)
{
    unsigned k = spec->parameters[0], m = spec->parameters[1];

    if (k < 2 || m < 2 || m > MOST_PARITIES)
        return "K must be at least 2, and M from 2 to 8";
    spec->shards = k + m;
    spec->cells = capped_power(m, k - 1);
    spec->tolerance = spec->family == &z_family ? m : 1;
    return NULL;
}

/* Digits count from 1, most significant first. Those outside are 0. */
static unsigned digit_of(const struct code *code, unsigned cell, unsigned digit)
{
    unsigned k = code->recipe.spec.parameters[0], m = code->recipe.spec.parameters[1];

    return digit < 1 || digit >= k ? 0 : cell / capped_power(m, k - 1 - digit) % m;
}

static uint8_t coefficient(const struct code *code, unsigned i, unsigned j)
{
    unsigned variant = code->recipe.variant;

    if (code->recipe.spec.family != &z_family)
        return 1;
    return field_power(2, (i * j + variant * i * j * (i + j * j + variant)) % 255);
}

static bool build(struct code *code)
{
    unsigned k = code->recipe.spec.parameters[0], m = code->recipe.spec.parameters[1],
             cells = code->cells;
    struct matrix generator = matrix_new((k + m) * cells, k * cells);

    for (unsigned j = 0; j < k; j++)
        for (unsigned cell = 0; cell < cells; cell++) {
            AT(generator, j * cells + cell, j * cells + cell) = 1;
            for (unsigned i = 0; i < m; i++) {
                unsigned source = 0;
                for (unsigned digit = 1; digit < k; digit++)
                    source =
                        source * m + (digit_of(code, cell, digit) + (digit <= j ? m - i : 0)) % m;
                AT(generator, (k + i) * cells + cell, j * cells + source) = coefficient(code, i, j);
            }
        }
    return code_take_generator(code, &generator);
}

static void offer(const struct code *code, shard_set lost, shard_set helpers,
                  struct planner *planner)
{
    unsigned k = code->recipe.spec.parameters[0], m = code->recipe.spec.parameters[1];
    unsigned j = (unsigned)__builtin_ctzll(lost);

    if (SET_SIZE(lost) != 1 || j >= k)
        return;
    FOR_EACH_SHARD(helper, helpers) {
        unsigned difference = helper >= k && j == 0 ? (m - (helper - k)) % m : 0;
        for (unsigned cell = 0; cell < code->cells; cell++)
            if ((digit_of(code, cell, j) + m - digit_of(code, cell, j + 1)) % m == difference)
                planner_send_cell(planner, helper * code->cells + cell);
    }
    planner_try(planner);
}

#define COMMON                                                                                     \
    .usage = "K,M", .least_parameters = 2, .most_parameters = 2, .shape = shape,                   \
    .arrange = arrange_first_k, .build = build, .offer = offer

const struct family z_family = {.name = "z", COMMON};
const struct family z_xor_family = {
    .name = "z-xor",
    .caveat = "does not survive every loss of two backends, however large M is; z does",
    COMMON};
