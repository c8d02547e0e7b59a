/* Time. Intervals and deadlines are nanoseconds on the monotonic clock. */
#pragma once

#include <stdint.h>
#include <time.h>

#define MILLISECOND INT64_C(1000000)
#define SECOND (1000 * MILLISECOND)

int64_t clock_now(void);
struct timespec clock_wall(void);
struct timespec clock_timespec(int64_t nanoseconds);
void clock_sleep(int64_t nanoseconds);
