/* Which losses a code survives, worked out from its generator. Thread-safe. */
#pragma once

#include "code/code.h"

/* Whether these shards determine all the original data. */
bool code_decodable(const struct code *code, shard_set present);

/* How many more nodes, whichever they are, the present shards can lose; -1 if they do not decode.
 */
int code_margin(struct code *code, shard_set present);

/*
 * The fraction of the ways to lose `lost` nodes that decode; with each node's uptime, weighted by
 * how likely each is. These two clear *exact if they had to sample.
 */
double code_survival(const struct code *code, unsigned lost, const double *uptimes, bool *exact);
/* The chance that the nodes which are up can decode. */
double code_availability(const struct code *code, const double *uptimes, bool *exact);

/*
 * Visits each way to lose that many nodes, and returns true; or, if their number times the
 * generator's terms is more than `work`, visits a fixed sample.
 */
bool code_each_pattern(const struct code *code, unsigned lost, double work,
                       void (*visit)(shard_set nodes, void *context), void *context);

/*
 * Sets code->tolerance, or returns false if the code survives less than its spec promises. Every
 * pattern is tried, except for codes so wide that this would take many seconds: there the promise
 * is the family's theorem, and a fixed sample of patterns guards its implementation.
 */
bool tolerance_establish(struct code *code);

/* The next larger set with as many members as this nonempty one, or 0 if `count` has none. */
shard_set next_combination(shard_set set, unsigned count);
