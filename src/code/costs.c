#include "code/costs.h"

#include <math.h>

#include "code/family.h"
#include "code/plan.h"
#include "code/tolerance.h"

#define WORK_LIMIT 2e6 /* Patterns times the generator's terms: a second or two. */

struct tally {
    struct code *code;
    struct repair_cost cost;
};

static void add_pattern(shard_set nodes, void *context)
{
    struct tally *tally = context;
    struct code *code = tally->code;
    struct repair_cost *cost = &tally->cost;
    shard_set lost = spec_shards_of(&code->recipe.spec, nodes);
    struct plan *helped = plan_for_shards(code, lost, 0, FIRST_SHARDS(code->shards));
    struct plan *unhelped = plan_for_shards(code, lost, 0, 0);
    double received = (double)helped->sources.count / code->cells;

    if (!helped->unsolved.count) {
        cost->least = cost->patterns++ ? fmin(cost->least, received) : received;
        cost->most = fmax(cost->most, received);
        cost->mean += received;
        cost->read += (double)helped->cells_read / code->cells;
        cost->without_helpers += (double)unhelped->sources.count / code->cells;
    }
    plan_drop(helped);
    plan_drop(unhelped);
}

struct repair_cost code_repair_cost(struct code *code, unsigned lost)
{
    const struct code_spec *spec = &code->recipe.spec;
    struct tally tally = {.code = code};
    struct repair_cost *cost = &tally.cost;

    cost->exact = code_each_pattern(code, lost, WORK_LIMIT, add_pattern, &tally);
    cost->mean /= MAX(cost->patterns, 1);
    cost->read /= MAX(cost->patterns, 1);
    cost->without_helpers /= MAX(cost->patterns, 1);
    cost->reed_solomon = howmany(code->columns, code->cells);
    if (spec->family->paper_cells && spec->family->paper_cells(spec, lost))
        cost->with_exchange = (double)spec->family->paper_cells(spec, lost) / code->cells;
    return *cost;
}
