/*
 * The planner: the cheapest way to compute some cells from the others, for every family.
 * Encoding, degraded reads and repair all run its plans. Thread-safe.
 */
#pragma once

#include <stdatomic.h>

#include "code/code.h"

typedef ARRAY(uint32_t) cell_list;

struct plan_request {
    const uint32_t *wanted; /* Never used as sources. */
    size_t wanted_count;
    const uint32_t *bad; /* More cells that cannot be had. */
    size_t bad_count;
    shard_set absent;
    shard_set remote; /* Shards whose server can send a combination in place of its cells. */
};

/* Outputs that are computed from the same sources, in one pass. */
struct plan_step {
    cell_list sources; /* Indexes into the plan's sources. */
    cell_list outputs; /* Cells. */
    uint8_t *tables;   /* ISA-L's. */
};

struct plan {
    row_list sources; /* Each is a cell, or a combination of one remote node's cells. */
    ARRAY(struct plan_step) steps;
    cell_list unsolved; /* Wanted cells that what is left does not determine. */
    size_t cells_read;  /* From disks. The cells that travel are the sources. */
    size_t table_bytes;
    atomic_uint references;
};

/* The plan is cached and shared: do not change it, and release it with plan_drop. */
struct plan *plan_get(struct code *code, const struct plan_request *request);
/* The plan for every cell of the `lost` shards. */
struct plan *plan_for_shards(struct code *code, shard_set lost, shard_set absent, shard_set remote);
void plan_drop(struct plan *plan);
void plan_forget_all(struct code *code);

/* Whether a source is a plain cell, which is then source->terms[0].index. */
bool plan_source_is_cell(const struct row *source);

/* Pointers are in the order of the step's lists. Outputs must not overlap sources. */
void plan_step_run(const struct plan_step *step, size_t length, uint8_t **sources,
                   uint8_t **outputs);

/* out = the combination, of which cells[i] holds term i. */
void row_apply(const struct row *row, size_t length, uint8_t **cells, uint8_t *out);

/* Computes the parity cells from the original ones. cells[i] points at cell i. */
void code_encode_cells(struct code *code, uint8_t *const *cells, size_t cell_size);
