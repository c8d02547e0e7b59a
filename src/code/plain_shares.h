/*
 * How much of each shard of a Galloper code is original data.
 *
 * Shares are at most 1, at most k/l within a group, and k in all. Within those caps they are in
 * proportion to speed, which makes the slowest shard's read as short as it can be.
 */
#pragma once

/* Shards come group by group, k/l + 1 to a group, and the global parities last. */
struct geometry {
    unsigned k, l, g;
};

unsigned geometry_shards(struct geometry geometry);
int geometry_group_of(struct geometry geometry, unsigned shard); /* -1 for a global parity. */

/* Sets share[shard], and returns the longest time that any shard takes: share / speed. */
double shares_ideal(struct geometry geometry, const double *speeds, double *share);

/* Permutes `order`, the backend of each shard, so that the group caps bind least. */
void shares_choose_groups(struct geometry geometry, const double *weights, unsigned *order);

/*
 * Rounds the shares to counts[shard] of N rows, and returns N. The result is exact where few rows
 * allow it, and never more than 3% slower than the ideal.
 */
unsigned shares_round(struct geometry geometry, const double *speeds, unsigned *counts);
