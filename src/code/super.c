/*
 * The schemes of "Non-homogeneous distributed storage systems": k ordinary backends, and a super
 * node that holds shards 0 and 1. The paper's matrices need a field of odd size, so these are Clay
 * codes that reach the same bounds: the ordinary shards are coupled in pairs, the super node's not.
 *
 * A keeps original data on the super node, and C parity. B also keeps data there, but codes only
 * the sum of its two shards: repairs are cheaper still, and nothing can stand in for the super
 * node.
 */
#include "code/clay.h"

#define SUPER_SHARDS 2

static bool is_b(const struct code_spec *spec)
{
    return spec->family == &super_b_family;
}

static struct clay clay_of(const struct code_spec *spec)
{
    return (struct clay){spec->parameters[0], is_b(spec) ? 1 : SUPER_SHARDS, 2};
}

static const char *shape(struct code_spec *spec)
{
    if (spec->parameters[0] < 2)
        return "K must be at least 2";
    spec->shards = spec->parameters[0] + SUPER_SHARDS;
    spec->nodes = spec->parameters[0] + 1;
    spec->cells = clay_cells(clay_of(spec));
    spec->tolerance = !is_b(spec);
    return NULL;
}

static void arrange(struct code_recipe *recipe, const double *weights, unsigned *order)
{
    unsigned first = recipe->spec.family == &super_c_family ? SUPER_SHARDS : 0;

    for (unsigned i = 0; i < recipe->spec.parameters[0]; i++)
        recipe->plain[first + i] = recipe->cells;
}

static bool build(struct code *code)
{
    unsigned cells = code->cells, ordinary = code->recipe.spec.parameters[0] * cells;
    struct matrix inner;

    if (!clay_generator(clay_of(&code->recipe.spec), code->recipe.variant, &inner))
        return false;
    struct matrix generator = matrix_new(code->shards * cells, ordinary);
    matrix_paste(&generator, SUPER_SHARDS * cells, 0, matrix_rows(inner, 0, ordinary));
    matrix_paste(&generator, 0, 0, matrix_rows(inner, ordinary, inner.rows - ordinary));
    /* Shard 1 is then data of its own, and shard 0 is whatever makes the sum. */
    for (unsigned cell = 0; is_b(&code->recipe.spec) && cell < cells; cell++)
        AT(generator, cell, inner.columns + cell) =
            AT(generator, cells + cell, inner.columns + cell) = 1;
    matrix_free(&inner);
    return code_take_generator(code, &generator);
}

static void offer(const struct code *code, shard_set lost, shard_set helpers,
                  struct planner *planner)
{
    const struct code_spec *spec = &code->recipe.spec;
    unsigned shard = (unsigned)__builtin_ctzll(lost);

    if (SET_SIZE(lost) != 1 || shard < SUPER_SHARDS)
        return;
    for (unsigned cell = 0; cell < code->cells; cell++) {
        if (!clay_needs_cell(clay_of(spec), shard - SUPER_SHARDS, cell))
            continue;
        if (is_b(spec))
            planner_send_sum(planner, (uint32_t[]){cell, code->cells + cell}, (uint8_t[]){1, 1}, 2);
        FOR_EACH_SHARD(helper, helpers & ~FIRST_SHARDS(is_b(spec) ? SUPER_SHARDS : 0))
            planner_send_cell(planner, helper * code->cells + cell);
    }
    planner_try(planner);
}

#define COMMON                                                                                     \
    .usage = "K", .least_parameters = 1, .most_parameters = 1, .shape = shape, .arrange = arrange, \
    .build = build, .offer = offer

const struct family super_a_family = {.name = "super-a", COMMON};
const struct family super_c_family = {.name = "super-c", COMMON};
const struct family super_b_family = {
    .name = "super-b",
    .caveat = "does not survive the loss of its first backend, the super node",
    COMMON};
