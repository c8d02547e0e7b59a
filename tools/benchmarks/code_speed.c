/*
 * Usage: code_speed SPEC...
 *
 * Prints, for each code, in MiB a second: encoding a segment, plain ISA-L encoding it with as many
 * data and parity shards, and computing the first shard again. One thread, all in memory.
 */
#include <isa-l/erasure_code.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "base/blob.h"
#include "base/clock.h"
#include "code/matrix.h"
#include "code/plan.h"

#define SEGMENT (32 * MIB)
#define TRIES 15

struct bench {
    struct code *code;
    size_t cell_size;
    uint8_t **cells, **pointers;
    struct blob *memory;
    struct plan *repair;
    uint8_t *received, *tables;
};

static void encode(struct bench *bench)
{
    code_encode_cells(bench->code, bench->cells, bench->cell_size);
}

static unsigned data_shards(const struct code *code)
{
    return howmany(code->columns, code->cells);
}

static void encode_plainly(struct bench *bench)
{
    const struct code *code = bench->code;
    unsigned k = data_shards(code);

    for (unsigned shard = 0; shard < code->shards; shard++)
        bench->pointers[shard] = bench->cells[(size_t)shard * code->cells];
    ec_encode_data((int)(bench->cell_size * code->cells), (int)k, (int)(code->shards - k),
                   bench->tables, bench->pointers, bench->pointers + k);
}

/* The helpers' work is counted too. */
static void repair(struct bench *bench)
{
    const struct plan *plan = bench->repair;

    for (size_t i = 0; i < plan->sources.count; i++) {
        const struct row *source = &plan->sources.items[i];
        for (unsigned t = 0; t < source->count; t++)
            bench->pointers[t] = bench->cells[source->terms[t].index];
        if (!plan_source_is_cell(source))
            row_apply(source, bench->cell_size, bench->pointers,
                      bench->received + i * bench->cell_size);
    }
    FOR_EACH_ITEM(step, plan->steps) {
        for (size_t i = 0; i < step->sources.count; i++) {
            const struct row *source = &plan->sources.items[step->sources.items[i]];
            bench->pointers[i] = plan_source_is_cell(source)
                                     ? bench->cells[source->terms[0].index]
                                     : bench->received + step->sources.items[i] * bench->cell_size;
        }
        for (size_t i = 0; i < step->outputs.count; i++)
            bench->pointers[step->sources.count + i] = bench->cells[step->outputs.items[i]];
        plan_step_run(step, bench->cell_size, bench->pointers,
                      bench->pointers + step->sources.count);
    }
}

static int by_value(const void *a, const void *b)
{
    return ORDER_OF(*(const int64_t *)a, *(const int64_t *)b);
}

static int64_t time_of(struct bench *bench, void (*work)(struct bench *))
{
    int64_t start = clock_now();

    work(bench);
    return clock_now() - start;
}

static double speed(const struct bench *bench, int64_t *times, size_t cells)
{
    qsort(times, TRIES, sizeof(times[0]), by_value);
    int64_t median = times[TRIES / 2];
    return (double)(cells * bench->cell_size) / MIB * SECOND / (double)median;
}

/* The two encoders take turns, so that a machine whose speed drifts slows both alike. */
static void race(const char *name, struct bench *bench)
{
    const struct code *code = bench->code;
    int64_t ours[TRIES], plain[TRIES], repairs[TRIES];

    for (size_t i = 0; i < TRIES; i++) {
        plain[i] = time_of(bench, encode_plainly);
        ours[i] = time_of(bench, encode);
    }
    for (size_t i = 0; i < TRIES; i++)
        repairs[i] = time_of(bench, repair);
    printf("%s %.0f %.0f %.0f\n", name, speed(bench, ours, code->columns),
           speed(bench, plain, (size_t)data_shards(code) * code->cells),
           speed(bench, repairs, code->cells));
}

static void measure(const char *name, struct code *code)
{
    size_t cells = (size_t)code->shards * code->cells;
    unsigned k = data_shards(code),
             lost = code->recipe.spec.shards > code->recipe.spec.nodes ? 2 : 0;
    struct bench bench = {.code = code,
                          .cell_size = SEGMENT / code->columns / 4096 * 4096,
                          .cells = xcalloc(cells, sizeof(uint8_t *)),
                          .pointers = xcalloc(2 * cells, sizeof(uint8_t *)),
                          .repair =
                              plan_for_shards(code, SHARD(lost), 0, FIRST_SHARDS(code->shards)),
                          .tables = xcalloc((size_t)32 * k, code->shards)};
    struct matrix cauchy = matrix_cauchy(k, code->shards - k, 0);

    bench.memory = blob_new((cells + bench.repair->sources.count) * bench.cell_size);
    memset(bench.memory->data, 0x5a, bench.memory->size);
    for (size_t cell = 0; cell < cells; cell++)
        bench.cells[cell] = bench.memory->data + cell * bench.cell_size;
    bench.received = bench.memory->data + cells * bench.cell_size;
    ec_init_tables((int)k, (int)(code->shards - k), &AT(cauchy, k, 0), bench.tables);
    race(name, &bench);
    matrix_free(&cauchy);
    plan_drop(bench.repair);
    blob_drop(bench.memory);
    free(bench.cells);
    free(bench.pointers);
    free(bench.tables);
}

int main(int count, char **words)
{
    double weights[CODE_MAX_SHARDS];

    for (size_t i = 0; i < CODE_MAX_SHARDS; i++)
        weights[i] = 1;
    for (int i = 1; i < count; i++) {
        unsigned order[CODE_MAX_SHARDS];
        struct code_recipe recipe;
        struct code_spec spec;
        struct code *code;
        struct why why;
        if (spec_parse(words[i], &spec, &why)) {
            log_error("%s", why.text);
            return 1;
        }
        code_arrange(&spec, weights, &recipe, order);
        if (code_design(&recipe, &code))
            return 1;
        measure(words[i], code);
        code_free(code);
    }
    return 0;
}
