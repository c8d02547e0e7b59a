/*
 * How segments are spread over more backends than the code is wide. Pure arithmetic.
 *
 * A segment takes `width` different backends, and no more of one failure domain than it must. So
 * if X bytes can still go to each node of the code, a backend can take at most X of them however
 * much room it has. Drawing on each in proportion to min(room, X) empties them all together.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct candidate {
    double room;
    unsigned domain; /* Below the number of candidates. */
    bool usable;     /* The others are taken only to make up the width. */
    bool required;
    double credit; /* Kept between choices: how far it is behind its share. */
    double share;  /* Of the segments that it should have a part in. */
    bool chosen;
};

/* How many nodes of one segment a domain may hold. */
unsigned spread_domain_limit(const struct candidate *candidates, size_t count, unsigned width);

/* Returns X, and sets each share. */
double spread_level(struct candidate *candidates, size_t count, unsigned width);

/* Sets `chosen` on `width` candidates, of which there must be enough, and updates the credits. */
void spread_choose(struct candidate *candidates, size_t count, unsigned width);
