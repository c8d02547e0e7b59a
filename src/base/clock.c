#include "base/clock.h"

#include <errno.h>
#include <stdlib.h>

static struct timespec read_clock(clockid_t clock)
{
    struct timespec now;

    if (clock_gettime(clock, &now))
        abort();
    return now;
}

int64_t clock_now(void)
{
    struct timespec now = read_clock(CLOCK_MONOTONIC);

    return now.tv_sec * SECOND + now.tv_nsec;
}

struct timespec clock_wall(void)
{
    return read_clock(CLOCK_REALTIME);
}

struct timespec clock_timespec(int64_t nanoseconds)
{
    return (struct timespec){nanoseconds / SECOND, nanoseconds % SECOND};
}

void clock_sleep(int64_t nanoseconds)
{
    struct timespec until = clock_timespec(clock_now() + nanoseconds);

    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
        continue;
}
