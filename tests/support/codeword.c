#include "support/codeword.h"

#include "code/matrix.h"
#include "code/tolerance.h"

#define CELL_SIZE ((size_t)71) /* Past a vector's width, and odd. */

struct code *design(const char *text, const double *weights, unsigned *order)
{
    double equal[CODE_MAX_SHARDS];
    unsigned unused[CODE_MAX_SHARDS];
    struct code_recipe recipe;
    struct code_spec spec;
    struct code *code;
    struct why why;

    for (size_t i = 0; i < CODE_MAX_SHARDS; i++)
        equal[i] = 1;
    REQUIRE(!spec_parse(text, &spec, &why), "%s", why.text);
    code_arrange(&spec, weights ? weights : equal, &recipe, order ? order : unused);
    REQUIRE(!code_design(&recipe, &code), "there are no coefficients for %s", text);
    return code;
}

struct codeword codeword_random(struct code *code, uint64_t seed)
{
    size_t cells = (size_t)code->shards * code->cells;
    struct codeword word = {code, xcalloc(cells, CELL_SIZE), xcalloc(cells, sizeof(uint8_t *))};

    random_fill(&(struct random){seed}, word.bytes, cells * CELL_SIZE);
    for (size_t cell = 0; cell < cells; cell++)
        word.cells[cell] = word.bytes + cell * CELL_SIZE;
    code_encode_cells(code, word.cells, CELL_SIZE);
    for (size_t cell = 0; cell < cells; cell++)
        for (size_t at = 0; at < CELL_SIZE; at += CELL_SIZE - 1) {
            const struct row *row = &code->generator[cell];
            uint8_t sum = 0;
            for (unsigned t = 0; t < row->count; t++)
                sum ^=
                    field_multiply(row->terms[t].factor,
                                   word.cells[code_cell_of_column(code, row->terms[t].index)][at]);
            assert_int_equal(word.cells[cell][at], sum);
        }
    return word;
}

void codeword_free(struct codeword *word)
{
    free(word->bytes);
    free(word->cells);
}

bool codeword_rebuilds(const struct codeword *word, shard_set lost, shard_set remote)
{
    struct code *code = word->code;
    struct plan *plan = plan_for_shards(code, lost, 0, remote);
    size_t cells = (size_t)code->shards * code->cells, solved = 0;
    uint8_t *received = xcalloc(plan->sources.count + cells, CELL_SIZE),
            *results = received + plan->sources.count * CELL_SIZE;
    uint8_t **inputs = xcalloc(2 * cells, sizeof(*inputs)), **outputs = inputs + cells;

    for (size_t i = 0; i < plan->sources.count; i++) {
        const struct row *source = &plan->sources.items[i];
        for (unsigned t = 0; t < source->count; t++) {
            assert_false(lost & SHARD(source->terms[t].index / code->cells));
            inputs[t] = word->cells[source->terms[t].index];
        }
        row_apply(source, CELL_SIZE, inputs, received + i * CELL_SIZE);
    }
    FOR_EACH_ITEM(step, plan->steps) {
        for (size_t i = 0; i < step->sources.count; i++)
            inputs[i] = received + step->sources.items[i] * CELL_SIZE;
        for (size_t i = 0; i < step->outputs.count; i++)
            outputs[i] = results + i * CELL_SIZE;
        plan_step_run(step, CELL_SIZE, inputs, outputs);
        for (size_t i = 0; i < step->outputs.count; i++, solved++)
            assert_int_equal(memcmp(outputs[i], word->cells[step->outputs.items[i]], CELL_SIZE), 0);
    }
    assert_int_equal(solved + plan->unsolved.count, SET_SIZE(lost) * code->cells);
    bool whole = plan->unsolved.count == 0;
    plan_drop(plan);
    free(received);
    free(inputs);
    return whole;
}

void assert_every_loss_pattern(struct code *code)
{
    const struct code_spec *spec = &code->recipe.spec;
    struct codeword word = codeword_random(code, test_seed());
    unsigned failures = 0;

    for (unsigned count = 1; count <= code->tolerance + 1; count++)
        for (shard_set nodes = FIRST_SHARDS(count); nodes && failures < 8;
             nodes = next_combination(nodes, spec->nodes)) {
            shard_set lost = spec_shards_of(spec, nodes);
            bool rebuilt = codeword_rebuilds(&word, lost, 0);
            assert_true(rebuilt || count > code->tolerance);
            assert_int_equal(rebuilt, code_decodable(code, ~lost));
            failures += !rebuilt;
        }
    assert_true(failures > 0);
    codeword_free(&word);
}
