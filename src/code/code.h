/*
 * A linear erasure code over GF(2^8). No I/O and no global state.
 *
 * Each shard is `cells` equal cells; cell c of shard s has the number s * cells + c. A shard's
 * first plain[s] cells are original data. Taken shard by shard, those are the segment's bytes in
 * order, and they are the generator's columns. Byte i of any cell depends only on byte i of others.
 */
#pragma once

#include <pthread.h>

#include "base/digest.h"
#include "base/map.h"
#include "code/solve.h"
#include "code/spec.h"

#define CODE_MAX_CELLS 2560

/* All that is needed to build a generator again. It is part of the disk format. */
struct code_recipe {
    struct code_spec spec;
    unsigned cells;
    unsigned plain[CODE_MAX_SHARDS];
    unsigned variant; /* Which of the family's choices of coefficients. */
};

struct code {
    struct code_recipe recipe;
    unsigned shards, cells;
    unsigned columns;                           /* Cells of original data in all. */
    unsigned first_column[CODE_MAX_SHARDS + 1]; /* Of each shard's original data. */
    unsigned tolerance;                         /* Nodes, whichever they are. */
    struct row *generator;                      /* A row for each cell. */
    struct digest digest;                       /* Of the generator. */

    pthread_mutex_t cache_lock;
    struct map plans;   /* cache_lock */
    size_t plan_bytes;  /* cache_lock */
    struct map margins; /* cache_lock */
};

/*
 * Fits a code to spec->nodes backends of the given positive read speeds. order[node] becomes the
 * index, among the weights, of the backend that should be that node.
 */
void code_arrange(const struct code_spec *spec, const double *weights, struct code_recipe *recipe,
                  unsigned *order);

/*
 * Where all shards cost the same to repair, replaces `order` with that of the segment numbered
 * `turn`, so that over many segments each backend has original data in proportion to its weight.
 */
void code_rotate(const struct code *code, const double *weights, uint64_t turn, unsigned *order);

/* For writers: searches for coefficients that give the tolerance. -EDOM if there are none. */
int code_design(const struct code_recipe *recipe, struct code **code);

/* The code record, and for readers the code it names: -EBADMSG unless the digest matches. */
void code_encode(const struct code *code, struct buffer *record);
int code_decode(struct span record, struct code **code, struct why *why);

void code_free(struct code *code);

/* The cell that holds a column of original data. */
uint32_t code_cell_of_column(const struct code *code, unsigned column);

/* Shards' worth of original data in a code of this spec. */
double code_data_shards(const struct code_spec *spec);

/* Bytes stored for each byte of data. */
double code_overhead(const struct code *code);
