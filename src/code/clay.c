/*
 * Clay codes. Shards stand in columns of m, the first padded with shards of zeros. A cell's number
 * has a digit for each column, and cells of one number form a plane. Where a plane's digit does not
 * point at a shard, that shard's cell is coupled with its mirror image: the cell of the shard that
 * is pointed at, in the plane that points at this one. Uncoupled, each plane is a Reed-Solomon
 * codeword. Any one shard is rebuilt from the 1/m of the planes that point at it, as whole cells.
 */
#include "code/clay.h"

#define COUPLING 2

static unsigned padding(struct clay clay)
{
    return (clay.m - clay.coupled % clay.m) % clay.m;
}

static unsigned columns_of(struct clay clay)
{
    return howmany(clay.coupled, clay.m);
}

unsigned clay_cells(struct clay clay)
{
    return capped_power(clay.m, columns_of(clay));
}

static unsigned place_value(struct clay clay, unsigned column)
{
    return capped_power(clay.m, columns_of(clay) - 1 - column);
}

bool clay_needs_cell(struct clay clay, unsigned lost, unsigned cell)
{
    unsigned node = lost + padding(clay);

    return cell / place_value(clay, node / clay.m) % clay.m == node % clay.m;
}

/* The parity checks, split by whether their terms are data or parity. Padding adds nothing. */
struct checks {
    struct matrix data, parity;
    unsigned padding_cells;
};

static void add_term(struct checks *checks, unsigned row, unsigned cell, uint8_t factor)
{
    if (cell < checks->padding_cells)
        return;
    cell -= checks->padding_cells;
    if (cell < checks->data.columns)
        AT(checks->data, row, cell) ^= factor;
    else
        AT(checks->parity, row, cell - checks->data.columns) ^= factor;
}

static struct checks make_checks(struct clay clay, unsigned variant)
{
    unsigned m = clay.m, cells = clay_cells(clay),
             total = padding(clay) + clay.coupled + clay.uncoupled, k = total - m;
    struct matrix base = matrix_cauchy(k, m, variant);
    struct checks checks = {matrix_new(m * cells, (k - padding(clay)) * cells),
                            matrix_new(m * cells, m * cells), padding(clay) * cells};

    for (unsigned plane = 0; plane < cells; plane++)
        for (unsigned node = 0; node < total; node++) {
            unsigned column = node / m,
                     place = column < columns_of(clay) ? place_value(clay, column) : 0;
            unsigned pointed = place ? plane / place % m : node % m,
                     mirror = plane - pointed * place + node % m * place;
            for (unsigned i = 0; i < m; i++) {
                uint8_t factor = node < k ? AT(base, k + i, node) : node - k == i;
                add_term(&checks, plane * m + i, node * cells + plane, factor);
                if (pointed != node % m)
                    add_term(&checks, plane * m + i, (column * m + pointed) * cells + mirror,
                             field_multiply(COUPLING, factor));
            }
        }
    matrix_free(&base);
    return checks;
}

bool clay_generator(struct clay clay, unsigned variant, struct matrix *generator)
{
    struct checks checks = make_checks(clay, variant);
    struct matrix inverse;
    bool regular = matrix_invert(checks.parity, &inverse);

    if (regular) {
        struct matrix parity = matrix_multiply(inverse, checks.data);
        *generator = matrix_new(parity.columns + parity.rows, parity.columns);
        for (unsigned i = 0; i < parity.columns; i++)
            AT(*generator, i, i) = 1;
        matrix_paste(generator, parity.columns, 0, parity);
        matrix_free(&parity);
        matrix_free(&inverse);
    }
    matrix_free(&checks.data);
    matrix_free(&checks.parity);
    return regular;
}

static struct clay clay_of(const struct code_spec *spec)
{
    return (struct clay){spec->parameters[0] + spec->parameters[1], 0, spec->parameters[1]};
}

static const char *shape(struct code_spec *spec)
{
    if (spec->parameters[0] < 1 || spec->parameters[1] < 2)
        return "K must be at least 1, and M at least 2";
    spec->shards = clay_of(spec).coupled;
    spec->cells = clay_cells(clay_of(spec));
    spec->tolerance = spec->parameters[1];
    return NULL;
}

static bool build(struct code *code)
{
    struct matrix generator;

    return clay_generator(clay_of(&code->recipe.spec), code->recipe.variant, &generator) &&
           code_take_generator(code, &generator);
}

static void offer(const struct code *code, shard_set lost, shard_set helpers,
                  struct planner *planner)
{
    if (SET_SIZE(lost) != 1)
        return;
    FOR_EACH_SHARD(helper, helpers)
        for (unsigned cell = 0; cell < code->cells; cell++)
            if (clay_needs_cell(clay_of(&code->recipe.spec), (unsigned)__builtin_ctzll(lost), cell))
                planner_send_cell(planner, helper * code->cells + cell);
    planner_try(planner);
}

const struct family clay_family = {.name = "clay",
                                   .usage = "K,M",
                                   .least_parameters = 2,
                                   .most_parameters = 2,
                                   .rotates = true,
                                   .shape = shape,
                                   .arrange = arrange_first_k,
                                   .build = build,
                                   .offer = offer};
