#include "support/harness.h"

uint64_t random_next(struct random *random)
{
    uint64_t mixed = random->state += 0x9e3779b97f4a7c15U;

    mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9U;
    mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111ebU;
    return mixed ^ mixed >> 31;
}

uint64_t random_below(struct random *random, uint64_t limit)
{
    return limit ? random_next(random) % limit : 0;
}

void random_fill(struct random *random, void *data, size_t size)
{
    for (size_t at = 0; at < size; at += 8) {
        uint64_t word = random_next(random);
        memcpy((uint8_t *)data + at, &word, MIN(size - at, 8));
    }
}

uint64_t test_seed(void)
{
    const char *given = getenv("SEED");

    return given ? strtoull(given, NULL, 10) : 1;
}

unsigned test_sample(void)
{
    const char *given = getenv("CRASH_SAMPLE");

    return given ? MAX((unsigned)strtoul(given, NULL, 10), 1) : 1;
}
