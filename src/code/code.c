#include "code/code.h"

#include <errno.h>
#include <string.h>

#include "base/thread.h"
#include "code/family.h"
#include "code/plain_shares.h"
#include "code/plan.h"
#include "code/tolerance.h"

#define VARIANTS 190

void code_arrange(const struct code_spec *spec, const double *weights, struct code_recipe *recipe,
                  unsigned *order)
{
    *recipe = (struct code_recipe){.spec = *spec, .cells = spec->cells};
    for (unsigned node = 0; node < spec->nodes; node++)
        order[node] = node;
    spec->family->arrange(recipe, weights, order);
}

void arrange_first_k(struct code_recipe *recipe, const double *weights, unsigned *order)
{
    for (unsigned shard = 0; shard < recipe->spec.parameters[0]; shard++)
        recipe->plain[shard] = recipe->cells;
    give_data_to_fastest(recipe, weights, order);
}

void give_data_to_fastest(const struct code_recipe *recipe, const double *weights, unsigned *order)
{
    for (unsigned taker = 0; taker < recipe->spec.shards; taker++)
        for (unsigned other = 0; other < recipe->spec.shards; other++) {
            if (recipe->plain[taker] <= recipe->plain[other] ||
                weights[order[taker]] >= weights[order[other]])
                continue;
            unsigned slower = order[taker];
            order[taker] = order[other];
            order[other] = slower;
        }
}

unsigned capped_power(unsigned base, unsigned exponent)
{
    unsigned power = 1;

    for (; exponent > 0 && power <= CODE_MAX_CELLS; exponent--)
        power *= base;
    return MIN(power, CODE_MAX_CELLS + 1);
}

bool code_take_generator(struct code *code, struct matrix *generator)
{
    unsigned *original = xcalloc(code->columns, sizeof(*original));
    struct matrix rebased = {0};

    for (unsigned column = 0; column < code->columns; column++)
        original[column] = code_cell_of_column(code, column);
    bool regular =
        generator->columns == code->columns && matrix_rebase(*generator, original, &rebased);
    for (unsigned cell = 0; regular && cell < rebased.rows; cell++)
        code->generator[cell] = row_from_dense(&AT(rebased, cell, 0), NULL, rebased.columns);
    matrix_free(&rebased);
    matrix_free(generator);
    free(original);
    return regular;
}

/* Galloper's dealing of rows, with a segment for each row. */
void code_rotate(const struct code *code, const double *weights, uint64_t turn, unsigned *order)
{
    unsigned k = howmany(code->columns, code->cells), counts[CODE_MAX_SHARDS], next[2] = {k, 0};
    bool has_data[CODE_MAX_SHARDS];

    if (!spec_rotates(&code->recipe.spec))
        return;
    unsigned rows = shares_round((struct geometry){k, 0, code->shards - k}, weights, counts);
    for (unsigned backend = 0, start = 0; backend < code->shards; start += counts[backend++])
        has_data[backend] = (turn % rows + rows - start % rows) % rows < counts[backend];
    for (unsigned i = 0; i < code->shards; i++) {
        unsigned backend = (unsigned)((turn / rows + i) % code->shards);
        order[next[has_data[backend]]++] = backend;
    }
}

uint32_t code_cell_of_column(const struct code *code, unsigned column)
{
    unsigned shard = 0;

    while (column >= code->first_column[shard + 1])
        shard++;
    return shard * code->cells + column - code->first_column[shard];
}

double code_data_shards(const struct code_spec *spec)
{
    double equal[CODE_MAX_SHARDS];
    unsigned order[CODE_MAX_SHARDS], columns = 0;
    struct code_recipe recipe;

    for (size_t i = 0; i < CODE_MAX_SHARDS; i++)
        equal[i] = 1;
    code_arrange(spec, equal, &recipe, order);
    for (unsigned shard = 0; shard < spec->shards; shard++)
        columns += recipe.plain[shard];
    return (double)columns / recipe.cells;
}

double code_overhead(const struct code *code)
{
    return (double)code->shards * code->cells / code->columns;
}

static struct digest digest_generator(const struct code *code)
{
    struct buffer bytes = {0};

    for (unsigned cell = 0; cell < code->shards * code->cells; cell++) {
        const struct row *row = &code->generator[cell];
        put_int(&bytes, row->count, 4);
        for (unsigned t = 0; t < row->count; t++) {
            put_int(&bytes, row->terms[t].index, 4);
            put_int(&bytes, row->terms[t].factor, 1);
        }
    }
    struct digest digest = digest_of(buffer_span(&bytes));
    buffer_free(&bytes);
    return digest;
}

/* NULL if the family cannot build this recipe. */
static struct code *build(const struct code_recipe *recipe)
{
    struct code *code = xcalloc(1, sizeof(*code));

    code->recipe = *recipe;
    code->shards = recipe->spec.shards;
    code->cells = recipe->cells;
    for (unsigned shard = 0; shard < code->shards; shard++)
        code->first_column[shard + 1] = code->first_column[shard] + recipe->plain[shard];
    code->columns = code->first_column[code->shards];
    code->generator = xcalloc((size_t)code->shards * code->cells, sizeof(*code->generator));
    mutex_init(&code->cache_lock);
    if (!recipe->spec.family->build(code)) {
        code_free(code);
        return NULL;
    }
    code->digest = digest_generator(code);
    return code;
}

int code_design(const struct code_recipe *recipe, struct code **code)
{
    struct code_recipe attempt = *recipe;

    for (attempt.variant = 0; attempt.variant < VARIANTS; attempt.variant++) {
        *code = build(&attempt);
        if (*code && tolerance_establish(*code))
            return 0;
        code_free(*code);
    }
    *code = NULL;
    return -EDOM;
}

void code_encode(const struct code *code, struct buffer *record)
{
    put_string(record, spec_format(&code->recipe.spec).text);
    put_int(record, code->cells, 2);
    put_int(record, code->recipe.variant, 2);
    put_int(record, code->tolerance, 1);
    for (unsigned shard = 0; shard < code->shards; shard++)
        put_int(record, code->recipe.plain[shard], 2);
    put_bytes(record, code->digest.bytes, DIGEST_SIZE);
}

int code_decode(struct span record, struct code **code, struct why *why)
{
    struct reader reader = {.rest = record};
    struct code_recipe recipe = {0};
    struct digest digest;
    char *name = take_string(&reader);
    int error = spec_parse(name, &recipe.spec, why);

    *code = NULL;
    if (error)
        why_set(why, "the pool uses the code '%s', which this version lacks; upgrade Galloper",
                name);
    free(name);
    if (error)
        return -EBADMSG;
    recipe.cells = take_int(&reader, 2);
    recipe.variant = take_int(&reader, 2);
    unsigned tolerance = take_int(&reader, 1);
    bool sound = recipe.cells >= 1 && recipe.cells <= CODE_MAX_CELLS &&
                 (!recipe.spec.cells || recipe.cells == recipe.spec.cells) &&
                 tolerance < recipe.spec.nodes;
    for (unsigned shard = 0; shard < recipe.spec.shards; shard++) {
        recipe.plain[shard] = take_int(&reader, 2);
        sound = sound && recipe.plain[shard] <= recipe.cells;
    }
    take_bytes(&reader, digest.bytes, DIGEST_SIZE);
    if (sound && reader_finished(&reader))
        *code = build(&recipe);
    if (!*code || !digest_equal(&digest, &(*code)->digest)) {
        code_free(*code);
        *code = NULL;
        return FAIL(why, -EBADMSG,
                    "the pool's record of %s does not give the matrix that it was written with; "
                    "open it with the version of Galloper that wrote it",
                    spec_format(&recipe.spec).text);
    }
    (*code)->tolerance = tolerance;
    return 0;
}

void code_free(struct code *code)
{
    if (!code)
        return;
    plan_forget_all(code);
    map_clear(&code->margins, free);
    mutex_destroy(&code->cache_lock);
    rows_free(code->generator, (size_t)code->shards * code->cells);
    free(code);
}
