/* Telling whoever waits how long work is going. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* `show` may be NULL. It may be called with the pool's lock. */
struct progress {
    void (*show)(void *context, const char *stage, uint64_t done, uint64_t total);
    void *context;
    const atomic_bool *unwanted; /* Optional: work that can end early does so once this is set. */
};

bool progress_is_unwanted(struct progress progress);
void progress_show(struct progress progress, const char *stage, uint64_t done, uint64_t total);
