/*
 * Taking and thinning snapshots by `snapshots = ...`.
 *
 * The clock only says which period it is. How many stay goes by count and by the order of taking,
 * never by age, so a clock that jumps costs at most one snapshot for each false period.
 */
#pragma once

#include "fs/state.h"

/* All zeros is that of a pool which was just opened. */
struct timetable {
    uint32_t seconds; /* Of the shortest rule, when `period` was seen to. */
    int64_t period;
    int64_t not_before;
};

/* Does what is due at that time by the wall clock, and that by the steady one. Waits. */
int schedule_step(struct fs *fs, struct timetable *timetable, struct timespec wall, int64_t now);
