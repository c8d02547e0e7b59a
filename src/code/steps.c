/* Turns solved systems into ISA-L calls, and runs them. */
#include "code/steps.h"

#include <isa-l/erasure_code.h>

#define TABLE_BYTES 32 /* For each factor. */
#define CACHE_BUDGET (512 * KIB)

bool plan_source_is_cell(const struct row *source)
{
    return source->count == 1 && source->terms[0].factor == 1;
}

/* The step whose sources are these, which it takes over, adding one if need be. */
static size_t step_for(struct plan *plan, struct map *by_sources, cell_list sources)
{
    struct span key = span_of(sources.items, sources.count * sizeof(*sources.items));
    const size_t *found = map_get(by_sources, key);

    if (found) {
        free(sources.items);
        return *found;
    }
    map_put(by_sources, key, xmemdup(&plan->steps.count, sizeof(size_t)));
    ARRAY_PUSH(plan->steps, (struct plan_step){.sources = sources});
    return plan->steps.count - 1;
}

struct plan *steps_compile(const struct row *sends, size_t send_count, const uint32_t *wanted,
                           const struct row *answers, size_t wanted_count)
{
    struct plan *plan = xcalloc(1, sizeof(*plan));
    uint32_t *place = xcalloc(send_count, sizeof(*place)); /* Among the sources, plus one. */
    struct buffer *factors = xcalloc(wanted_count, sizeof(*factors)); /* By step. */
    struct map by_sources = {0};

    plan->references = 1;
    for (size_t i = 0; i < wanted_count; i++) {
        cell_list sources = {0};
        if (!answers[i].count) {
            ARRAY_PUSH(plan->unsolved, wanted[i]);
            continue;
        }
        for (unsigned t = 0; t < answers[i].count; t++) {
            uint32_t send = answers[i].terms[t].index;
            if (!place[send]) {
                ARRAY_PUSH(plan->sources, row_copy(sends[send]));
                place[send] = (uint32_t)plan->sources.count;
            }
            ARRAY_PUSH(sources, place[send] - 1);
        }
        size_t step = step_for(plan, &by_sources, sources);
        ARRAY_PUSH(plan->steps.items[step].outputs, wanted[i]);
        for (unsigned t = 0; t < answers[i].count; t++)
            put_int(&factors[step], answers[i].terms[t].factor, 1);
    }
    for (size_t i = 0; i < plan->steps.count; i++) {
        struct plan_step *step = &plan->steps.items[i];
        step->tables = xcalloc(factors[i].size, TABLE_BYTES);
        plan->table_bytes += factors[i].size * TABLE_BYTES;
        ec_init_tables((int)step->sources.count, (int)step->outputs.count, factors[i].data,
                       step->tables);
        buffer_free(&factors[i]);
    }
    map_clear(&by_sources, free);
    free(factors);
    free(place);
    return plan;
}

void plan_drop(struct plan *plan)
{
    if (!plan || --plan->references > 0)
        return;
    FOR_EACH_ITEM(step, plan->steps) {
        free(step->sources.items);
        free(step->outputs.items);
        free(step->tables);
    }
    free(plan->steps.items);
    free(plan->unsolved.items);
    rows_free(plan->sources.items, plan->sources.count);
    free(plan);
}

void plan_step_run(const struct plan_step *step, size_t length, uint8_t **sources,
                   uint8_t **outputs)
{
    ec_encode_data((int)length, (int)step->sources.count, (int)step->outputs.count, step->tables,
                   sources, outputs);
}

void row_apply(const struct row *row, size_t length, uint8_t **cells, uint8_t *out)
{
    uint8_t *factors = xcalloc(row->count, 1), *tables = xcalloc(row->count, TABLE_BYTES);

    for (unsigned t = 0; t < row->count; t++)
        factors[t] = row->terms[t].factor;
    ec_init_tables((int)row->count, 1, factors, tables);
    ec_encode_data((int)length, (int)row->count, 1, tables, cells, &out);
    free(factors);
    free(tables);
}

/* The generator's parity rows are their own answers. */
static struct plan *encoding_plan(struct code *code)
{
    struct span key = span_of_text("encode");
    struct plan *plan = plan_cached(code, key);

    if (plan)
        return plan;
    struct row *sends = xcalloc(code->columns, sizeof(*sends));
    row_list answers = {0};
    cell_list wanted = {0};
    for (unsigned column = 0; column < code->columns; column++) {
        uint32_t cell = code_cell_of_column(code, column);
        sends[column] = row_from_dense(&(uint8_t){1}, &cell, 1);
    }
    for (uint32_t cell = 0; cell < code->shards * code->cells; cell++)
        if (cell % code->cells >= code->recipe.plain[cell / code->cells]) {
            ARRAY_PUSH(wanted, cell);
            ARRAY_PUSH(answers, code->generator[cell]);
        }
    plan = steps_compile(sends, code->columns, wanted.items, answers.items, wanted.count);
    plan_remember(code, key, plan);
    rows_free(sends, code->columns);
    free(answers.items);
    free(wanted.items);
    return plan;
}

void code_encode_cells(struct code *code, uint8_t *const *cells, size_t cell_size)
{
    struct plan *plan = encoding_plan(code);
    uint8_t **sources = xcalloc(code->columns, sizeof(*sources));
    uint8_t **outputs = xcalloc((size_t)code->shards * code->cells, sizeof(*outputs));
    /* Steps share sources, so all of them run over one slice while it is in the cache. */
    size_t slice = MAX(CACHE_BUDGET / code->columns / KIB, 4) * KIB;

    for (size_t at = 0; at < cell_size; at += slice)
        FOR_EACH_ITEM(step, plan->steps) {
            for (size_t i = 0; i < step->sources.count; i++)
                sources[i] = cells[plan->sources.items[step->sources.items[i]].terms[0].index] + at;
            for (size_t i = 0; i < step->outputs.count; i++)
                outputs[i] = cells[step->outputs.items[i]] + at;
            plan_step_run(step, MIN(slice, cell_size - at), sources, outputs);
        }
    free(sources);
    free(outputs);
    plan_drop(plan);
}
