#include "store/read/decode.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

#include "store/read/offload.h"

/* The same bytes of some cells. out[i] is where byte `from` of cells[i] goes. */
struct task {
    const uint32_t *cells;
    uint8_t *const *out;
    size_t count;
    uint32_t from, to;
};

struct decoding {
    struct hold *hold;
    cell_list bad;   /* Sources found bad in the range at hand, by the callers above. */
    range_list lost; /* Within the cells; of use when there is just one. */
    shard_set incomplete;
};

void range_append(range_list *list, uint64_t offset, uint64_t length)
{
    struct range *last = list->count ? &list->items[list->count - 1] : NULL;

    if (last && offset >= last->offset && offset <= last->offset + last->length)
        last->length = MAX(last->length, offset + length - last->offset);
    else
        ARRAY_PUSH(*list, (struct range){offset, length});
}

static struct plan *plan_task(const struct decoding *decoding, const struct task *task)
{
    return plan_get(decoding->hold->segment.code,
                    &(struct plan_request){.wanted = task->cells,
                                           .wanted_count = task->count,
                                           .bad = decoding->bad.items,
                                           .bad_count = decoding->bad.count,
                                           .absent = decoding->hold->absent});
}

/* `received`, here and below, is as in struct offload_plan, or NULL. */
static void want_sources(struct hold *hold, const struct plan *plan, uint8_t *const *received,
                         uint32_t from, uint32_t to)
{
    unsigned cells = hold->segment.code->cells;

    for (size_t i = 0; i < plan->sources.count; i++) {
        uint32_t cell = plan->sources.items[i].terms[0].index;
        if (!received || !received[i])
            hold_want(hold, cell / cells, cell % cells * hold->segment.cell_size + from, to - from);
    }
}

static struct view view_cell(struct hold *hold, uint32_t cell, uint32_t at, uint32_t length)
{
    uint32_t cells = hold->segment.code->cells;

    return hold_view(hold, cell / cells, cell % cells * hold->segment.cell_size + at, length);
}

static void compute(struct decoding *decoding, const struct task *task);

static uint8_t *output_of(const struct task *task, uint32_t cell)
{
    size_t low = 0, high = task->count; /* The cells of a task rise. */

    assert(task->out);
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        *(task->cells[middle] <= cell ? &low : &high) = middle;
    }
    return task->out[low];
}

/* Goes through the range in runs where each source stays good or stays bad. */
static void run_step(struct decoding *decoding, const struct task *task, const struct plan *plan,
                     uint8_t *const *received, const struct plan_step *step)
{
    uint8_t **sources = xcalloc(step->sources.count + step->outputs.count, sizeof(*sources));
    uint8_t **outputs = sources + step->sources.count;
    size_t bad_before = decoding->bad.count;

    for (uint32_t at = task->from, run; at < task->to; at += run) {
        run = task->to - at;
        for (size_t i = 0; i < step->sources.count; i++) {
            uint32_t source = step->sources.items[i],
                     cell = plan->sources.items[source].terms[0].index;
            struct view view = received && received[source]
                                   ? (struct view){received[source] + at, run}
                                   : view_cell(decoding->hold, cell, at, run);
            run = view.length;
            sources[i] = view.data;
            if (!view.data)
                ARRAY_PUSH(decoding->bad, cell);
        }
        for (size_t i = 0; i < step->outputs.count; i++)
            outputs[i] = output_of(task, step->outputs.items[i]) + (at - task->from);
        if (decoding->bad.count == bad_before)
            plan_step_run(step, run, sources, outputs);
        else
            compute(decoding, &(struct task){step->outputs.items, outputs, step->outputs.count, at,
                                             at + run});
        decoding->bad.count = bad_before;
    }
    free(sources);
}

static void run_plan(struct decoding *decoding, const struct task *task, const struct plan *plan,
                     uint8_t *const *received)
{
    if (plan->unsolved.count)
        range_append(&decoding->lost, task->from, task->to - task->from);
    FOR_EACH_ITEM(cell, plan->unsolved)
        decoding->incomplete |= SHARD(*cell / decoding->hold->segment.code->cells);
    want_sources(decoding->hold, plan, received, task->from, task->to);
    hold_fetch(decoding->hold);
    FOR_EACH_ITEM(step, plan->steps)
        run_step(decoding, task, plan, received, step);
}

static void compute(struct decoding *decoding, const struct task *task)
{
    struct plan *plan = plan_task(decoding, task);

    run_plan(decoding, task, plan, NULL);
    plan_drop(plan);
}

/* The part of a shard's range that lies in its first cell. */
static struct task first_cell_of(const struct hold *hold, struct plain_run run, uint32_t *cell)
{
    uint32_t size = hold->segment.cell_size, from = run.offset % size;

    *cell = run.shard * hold->segment.code->cells + run.offset / size;
    return (struct task){
        .cells = cell, .count = 1, .from = from, .to = MIN(size, from + run.length)};
}

static void advance(struct plain_run *run, uint32_t length)
{
    run->offset += length;
    run->length -= length;
}

/* Cell by cell, so that read-ahead and the read itself make the same plans. */
static void want_run(struct hold *hold, struct plain_run run)
{
    hold_want(hold, run.shard, run.offset, run.length);
    while (hold->absent & SHARD(run.shard) && run.length > 0) {
        uint32_t cell;
        struct task task = first_cell_of(hold, run, &cell);
        struct plan *plan = plan_task(&(struct decoding){.hold = hold}, &task);
        want_sources(hold, plan, NULL, task.from, task.to);
        plan_drop(plan);
        advance(&run, task.to - task.from);
    }
}

/*
 * A shard begins with the rest of a compressed frame. Fetching that ahead by itself would cost two
 * seeks, so it goes with what follows it.
 */
static void want_ahead_of_frames(struct hold *hold, struct plain_run run)
{
    uint32_t rest = FRAME_SIZE + 2 * STORED_UNIT, end = run.offset + run.length;

    if (run.offset > rest)
        want_run(hold, run);
    else if (run.offset || end > rest || end == segment_plain_size(&hold->segment, run.shard))
        want_run(hold, (struct plain_run){run.shard, 0, end});
}

void decode_want(struct hold *hold, uint32_t offset, uint32_t length)
{
    bool is_ahead_of_frames = hold->purpose == HOLD_TO_READ_AHEAD && hold->segment.compression;

    while (length > 0) {
        struct plain_run run = segment_locate(&hold->segment, offset, length);
        (is_ahead_of_frames ? want_ahead_of_frames : want_run)(hold, run);
        offset += run.length;
        length -= run.length;
    }
}

/* Lost ranges are counted from `base`, which stands for the start of the run. */
static bool read_run(struct hold *hold, struct plain_run run, uint8_t *out, uint64_t base,
                     range_list *lost)
{
    struct decoding decoding = {.hold = hold};
    bool whole = true;

    for (uint32_t done = 0; run.length > 0;) {
        struct view view = hold_view(hold, run.shard, run.offset, run.length);
        uint8_t *to = out + done;
        if (view.data) {
            memcpy(to, view.data, view.length);
        } else {
            uint32_t cell;
            struct task task =
                first_cell_of(hold, (struct plain_run){run.shard, run.offset, view.length}, &cell);
            task.out = &to;
            decoding.lost.count = 0;
            compute(&decoding, &task);
            whole &= decoding.lost.count == 0;
            for (size_t i = 0; lost && i < decoding.lost.count; i++)
                range_append(lost, base + done + decoding.lost.items[i].offset - task.from,
                             decoding.lost.items[i].length);
            view.length = task.to - task.from;
        }
        done += view.length;
        advance(&run, view.length);
    }
    free(decoding.bad.items);
    free(decoding.lost.items);
    return whole;
}

/* As if the shard were absent, and only if the others have every byte. */
static bool read_around(struct hold *hold, struct plain_run run, uint8_t *out)
{
    hold->absent |= SHARD(run.shard);
    want_run(hold, run);
    hold_fetch(hold);
    bool whole = read_run(hold, run, out, 0, NULL);
    hold->absent &= ~SHARD(run.shard);
    return whole;
}

int decode_read(struct hold *hold, uint32_t offset, uint32_t length, uint8_t *out, range_list *lost)
{
    bool whole = true;

    for (uint32_t done = 0; done < length;) {
        struct plain_run run = segment_locate(&hold->segment, offset + done, length - done);
        if (!hold_would_lag(hold, run.shard, run.offset, run.length) ||
            !read_around(hold, run, out + done))
            whole &= read_run(hold, run, out + done, offset + done, lost);
        done += run.length;
    }
    return whole ? 0 : -EIO;
}

const uint8_t *decode_borrow(struct hold *hold, uint32_t offset, uint32_t length, uint8_t *spare,
                             range_list *lost)
{
    struct plain_run run = segment_locate(&hold->segment, offset, length);
    struct view view = {0};

    if (run.length == length && !hold_would_lag(hold, run.shard, run.offset, length))
        view = hold_view(hold, run.shard, run.offset, length);
    uint32_t done = view.data ? view.length : 0;
    if (done == length)
        return view.data;
    if (done)
        memcpy(spare, view.data, done);
    (void)decode_read(hold, offset + done, length - done, spare + done, lost);
    return spare;
}

shard_set decode_shards(struct hold *hold, shard_set shards, uint8_t *const *out)
{
    const struct segment *segment = &hold->segment;
    struct decoding decoding = {.hold = hold};
    ARRAY(uint8_t *) outputs = {0};
    cell_list cells = {0};

    /* A file that turns out to be gone joins the absent ones, which have the cheaper plan. */
    FOR_EACH_SHARD(shard, shards)
        hold_view(hold, shard, 0, 1);
    shard_set absent = shards & hold->absent;
    FOR_EACH_SHARD(shard, absent)
        for (unsigned cell = 0; cell < segment->code->cells; cell++) {
            ARRAY_PUSH(cells, shard * segment->code->cells + cell);
            ARRAY_PUSH(outputs, out[shard] + (size_t)cell * segment->cell_size);
        }
    if (absent) {
        struct offload_plan offloaded = offload_plan_fetch(hold, absent);
        run_plan(&decoding,
                 &(struct task){cells.items, outputs.items, cells.count, 0, segment->cell_size},
                 offloaded.plan, offloaded.received);
        offload_plan_free(&offloaded);
    }
    shard_set whole = absent & ~decoding.incomplete;
    FOR_EACH_SHARD(shard, shards & ~absent) {
        struct plain_run run = {shard, 0, segment_shard_size(segment)};
        want_run(hold, run);
        hold_fetch(hold);
        if (read_run(hold, run, out[shard], 0, NULL))
            whole |= SHARD(shard);
    }
    free(decoding.bad.items);
    free(decoding.lost.items);
    free(outputs.items);
    free(cells.items);
    return whole;
}
