#include "code/plan.h"

#include <string.h>

#include "base/thread.h"
#include "code/family.h"
#include "code/steps.h"

#define CACHE_BYTES (8 * MIB)

struct planner {
    const struct code *code;
    const struct plan_request *request;
    struct row *wanted; /* The generator's rows. */
    bool *usable;       /* By cell. */

    row_list sends; /* The offer being made. */
    bool *sent;     /* By cell: whether it is among the sends, whole. */

    row_list best_sends;
    struct row *best_answers;
    struct cost {
        size_t unsolved, travelling, read;
    } best;
};

void planner_send_cell(struct planner *planner, uint32_t cell)
{
    if (!planner->usable[cell] || planner->sent[cell])
        return;
    planner->sent[cell] = true;
    ARRAY_PUSH(planner->sends, row_from_dense(&(uint8_t){1}, &cell, 1));
}

void planner_send_shards(struct planner *planner, shard_set shards)
{
    const struct code *code = planner->code;

    /* Original cells first: a sequential reader fetches those anyway. */
    FOR_EACH_SHARD(shard, shards)
        for (unsigned cell = 0; cell < code->recipe.plain[shard]; cell++)
            planner_send_cell(planner, shard * code->cells + cell);
    FOR_EACH_SHARD(shard, shards)
        for (unsigned cell = code->recipe.plain[shard]; cell < code->cells; cell++)
            planner_send_cell(planner, shard * code->cells + cell);
}

void planner_send_sum(struct planner *planner, const uint32_t *cells, const uint8_t *factors,
                      unsigned count)
{
    struct row sum = row_from_dense(factors, cells, count);
    bool usable = true, remote = sum.count > 1;

    for (unsigned t = 0; t < sum.count; t++) {
        usable &= planner->usable[sum.terms[t].index];
        remote &=
            (planner->request->remote & SHARD(sum.terms[t].index / planner->code->cells)) != 0;
    }
    if (usable && remote) {
        ARRAY_PUSH(planner->sends, sum);
        return;
    }
    /* With nobody there to add them up, a sum costs every cell in it. */
    for (unsigned t = 0; usable && t < sum.count; t++)
        planner_send_cell(planner, sum.terms[t].index);
    free(sum.terms);
}

void planner_send_sum_of_first(struct planner *planner, unsigned shard, const uint8_t *factors,
                               unsigned count)
{
    uint32_t *cells = xcalloc(count, sizeof(*cells));

    for (unsigned i = 0; i < count; i++)
        cells[i] = shard * planner->code->cells + i;
    planner_send_sum(planner, cells, factors, count);
    free(cells);
}

/* What a combination of cells is in terms of the original data. */
static struct row in_columns(const struct code *code, const struct row *send)
{
    if (plan_source_is_cell(send))
        return row_copy(code->generator[send->terms[0].index]);

    uint8_t *dense = xcalloc(code->columns, 1);
    for (unsigned t = 0; t < send->count; t++) {
        const struct row *cell = &code->generator[send->terms[t].index];
        for (unsigned u = 0; u < cell->count; u++)
            dense[cell->terms[u].index] ^=
                field_multiply(cell->terms[u].factor, send->terms[t].factor);
    }
    struct row row = row_from_dense(dense, NULL, code->columns);
    free(dense);
    return row;
}

static struct cost cost_of(const struct planner *planner, const struct row *answers)
{
    bool *used = xcalloc(planner->sends.count, sizeof(*used));
    bool *read = xcalloc((size_t)planner->code->shards * planner->code->cells, sizeof(*read));
    struct cost cost = {0};

    for (size_t i = 0; i < planner->request->wanted_count; i++) {
        cost.unsolved += answers[i].count == 0;
        for (unsigned t = 0; t < answers[i].count; t++)
            used[answers[i].terms[t].index] = true;
    }
    for (size_t i = 0; i < planner->sends.count; i++) {
        const struct row *send = &planner->sends.items[i];
        cost.travelling += used[i];
        for (unsigned t = 0; used[i] && t < send->count; t++) {
            cost.read += !read[send->terms[t].index];
            read[send->terms[t].index] = true;
        }
    }
    free(used);
    free(read);
    return cost;
}

static bool cheaper(struct cost a, struct cost b)
{
    if (a.unsolved != b.unsolved)
        return a.unsolved < b.unsolved;
    return a.travelling != b.travelling ? a.travelling < b.travelling : a.read < b.read;
}

bool planner_try(struct planner *planner)
{
    const struct code *code = planner->code;
    size_t wanted = planner->request->wanted_count;
    struct row *known = xcalloc(planner->sends.count, sizeof(*known));
    struct row *answers = xcalloc(wanted, sizeof(*answers));

    for (size_t i = 0; i < planner->sends.count; i++)
        known[i] = in_columns(code, &planner->sends.items[i]);
    solve(known, planner->sends.count, planner->wanted, wanted, code->columns, answers);
    rows_free(known, planner->sends.count);

    struct cost cost = cost_of(planner, answers);
    row_list beaten = planner->sends;
    if (!planner->best_answers || cheaper(cost, planner->best)) {
        struct row *beaten_answers = planner->best_answers;
        beaten = planner->best_sends;
        planner->best = cost;
        planner->best_sends = planner->sends;
        planner->best_answers = answers;
        answers = beaten_answers;
    }
    rows_free(answers, answers ? wanted : 0);
    rows_free(beaten.items, beaten.count);
    planner->sends = (row_list){0};
    memset(planner->sent, 0, (size_t)code->shards * code->cells);
    return cost.unsolved == 0;
}

static struct plan *make_plan(const struct code *code, const struct plan_request *request)
{
    size_t cells = (size_t)code->shards * code->cells;
    struct planner planner = {.code = code,
                              .request = request,
                              .wanted = xcalloc(request->wanted_count, sizeof(struct row)),
                              .usable = xcalloc(cells, sizeof(bool)),
                              .sent = xcalloc(cells, sizeof(bool))};
    shard_set lost = 0, present = FIRST_SHARDS(code->shards) & ~request->absent;

    FOR_EACH_SHARD(shard, present)
        memset(planner.usable + (size_t)shard * code->cells, true, code->cells);
    for (size_t i = 0; i < request->bad_count; i++)
        planner.usable[request->bad[i]] = false;
    for (size_t i = 0; i < request->wanted_count; i++) {
        planner.usable[request->wanted[i]] = false;
        planner.wanted[i] = code->generator[request->wanted[i]];
        lost |= SHARD(request->wanted[i] / code->cells);
    }
    /* The family goes first, and so wins a tie: its repairs stay within a group. */
    if (code->recipe.spec.family->offer)
        code->recipe.spec.family->offer(code, lost, present & ~lost, &planner);
    planner_send_shards(&planner, present);
    planner_try(&planner);

    struct plan *plan = steps_compile(planner.best_sends.items, planner.best_sends.count,
                                      request->wanted, planner.best_answers, request->wanted_count);
    plan->cells_read = planner.best.read;
    rows_free(planner.best_answers, request->wanted_count);
    rows_free(planner.best_sends.items, planner.best_sends.count);
    free(planner.wanted);
    free(planner.usable);
    free(planner.sent);
    return plan;
}

static void drop_cached(void *plan)
{
    plan_drop(plan);
}

void plan_forget_all(struct code *code)
{
    map_clear(&code->plans, drop_cached);
    code->plan_bytes = 0;
}

struct plan *plan_cached(struct code *code, struct span key)
{
    mutex_lock(&code->cache_lock);
    struct plan *plan = map_get(&code->plans, key);
    if (plan)
        plan->references++;
    mutex_unlock(&code->cache_lock);
    return plan;
}

void plan_remember(struct code *code, struct span key, struct plan *plan)
{
    mutex_lock(&code->cache_lock);
    if (code->plan_bytes > CACHE_BYTES)
        plan_forget_all(code);
    code->plan_bytes += 2 * plan->table_bytes + key.size + 512;
    plan->references++;
    plan_drop(map_put(&code->plans, key, plan));
    mutex_unlock(&code->cache_lock);
}

struct plan *plan_get(struct code *code, const struct plan_request *request)
{
    struct buffer key = {0};

    put_int(&key, request->absent, 8);
    put_int(&key, request->remote, 8);
    put_int(&key, request->wanted_count, 4);
    put_bytes(&key, request->wanted, request->wanted_count * sizeof(uint32_t));
    put_bytes(&key, request->bad, request->bad_count * sizeof(uint32_t));
    struct plan *plan = plan_cached(code, buffer_span(&key));
    if (!plan) {
        plan = make_plan(code, request);
        plan_remember(code, buffer_span(&key), plan);
    }
    buffer_free(&key);
    return plan;
}

struct plan *plan_for_shards(struct code *code, shard_set lost, shard_set absent, shard_set remote)
{
    cell_list wanted = {0};

    FOR_EACH_SHARD(shard, lost)
        for (unsigned cell = 0; cell < code->cells; cell++)
            ARRAY_PUSH(wanted, shard * code->cells + cell);
    struct plan *plan = plan_get(code, &(struct plan_request){.wanted = wanted.items,
                                                              .wanted_count = wanted.count,
                                                              .absent = absent | lost,
                                                              .remote = remote});
    free(wanted.items);
    return plan;
}
