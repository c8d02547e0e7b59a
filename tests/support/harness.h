/* What every cmocka test includes, and seeded randomness. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "base/alloc.h"

#define assert_ok(result) assert_int_equal((result), 0)
#define assert_fails(result, error) assert_int_equal((intmax_t)(result), -(error))

/* For other threads than the test's own, and for programs without cmocka: stops the process. */
#define REQUIRE(condition, ...)                                                                    \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, "%s:%d: ", __FILE__, __LINE__);                                        \
            fprintf(stderr, __VA_ARGS__);                                                          \
            fputc('\n', stderr);                                                                   \
            abort();                                                                               \
        }                                                                                          \
    } while (0)

struct random {
    uint64_t state;
};

uint64_t random_next(struct random *random);
uint64_t random_below(struct random *random, uint64_t limit);
void random_fill(struct random *random, void *data, size_t size);

/* $SEED if it is set, so that a failure can be run again; otherwise 1. */
uint64_t test_seed(void);
/* $CRASH_SAMPLE, or 1: a slow build tries only one fault in so many. */
unsigned test_sample(void);
