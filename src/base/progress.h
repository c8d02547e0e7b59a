/* Telling whoever waits how long work is going. */
#pragma once

#include <stdint.h>

/* `show` may be NULL. It may be called with the pool's lock. */
struct progress {
    void (*show)(void *context, const char *stage, uint64_t done, uint64_t total);
    void *context;
};

void progress_show(struct progress progress, const char *stage, uint64_t done, uint64_t total);
