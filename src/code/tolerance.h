/* Which losses a code survives, worked out from its generator. Thread-safe. */
#pragma once

#include "code/code.h"

/* Whether these shards determine all the original data. */
bool code_decodable(const struct code *code, shard_set present);

/* How many more nodes, whichever they are, the present shards can lose; -1 if they do not decode.
 */
int code_margin(struct code *code, shard_set present);

/* The fraction of the ways to lose `lost` nodes that decode. Sets *exact unless it was sampled. */
double code_survival(const struct code *code, unsigned lost, bool *exact);

/*
 * Sets code->tolerance, or returns false if the code survives less than its spec promises. Every
 * pattern is tried, except for codes so wide that this would take many seconds: there the promise
 * is the family's theorem, and a fixed sample of patterns guards its implementation.
 */
bool tolerance_establish(struct code *code);

/* The next larger set with as many members as this nonempty one, or 0 if `count` has none. */
shard_set next_combination(shard_set set, unsigned count);
