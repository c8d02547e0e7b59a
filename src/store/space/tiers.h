/*
 * How `code = auto` fills disks of any sizes. Pure arithmetic.
 *
 * Stand the members' rooms side by side, and slice them at each one's top. A slice is a tier: it
 * takes segments as wide as it is. That stores the sum of all rooms but the `survive` largest,
 * which is the most that any code could. Segments are dealt to the tiers in proportion to their
 * heights, so all the disks fill up together.
 *
 * A segment has at most `survive` shards in one failure domain, and DEFAULT_WIDEST in all. Where
 * there are more members than that, their rooms are first poured into so many lanes.
 */
#pragma once

#include <stdint.h>

#include "code/spec.h"
#include "store/space/spread.h"

struct tiers {
    unsigned survive;
    unsigned domain_limit; /* Of one segment's shards. */
    unsigned count;        /* Of lanes. No segment can be stored unless it is above `survive`. */
    double lanes[DEFAULT_WIDEST]; /* Roomiest first. */
};

struct tiers tiers_of(const struct candidate *candidates, size_t count, unsigned survive);

/* Bytes of data that fit in all; and in one segment, were there no limit to its size. */
double tiers_capacity(const struct tiers *tiers);
double tiers_longest_segment(const struct tiers *tiers);

/* The widths that segments are dealt to, as bits. With no room, that of all the lanes. */
shard_set tiers_widths(const struct tiers *tiers);
unsigned tiers_widest(const struct tiers *tiers);
/* The width for the segment numbered `turn`, unless a wider one would leave more room. */
unsigned tiers_deal(const struct tiers *tiers, uint64_t turn, double length);

/* Sets `chosen` on the candidates for such a segment, and updates the credits. */
void tiers_choose(const struct tiers *tiers, struct candidate *candidates, size_t count,
                  unsigned width, double length);
