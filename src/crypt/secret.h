/* Keys and passphrases, in memory that is neither swapped out nor dumped. Thread-safe. */
#pragma once

#include <stdatomic.h>

#include "base/bytes.h"

#define SECRET_LIMIT 65536

struct secret {
    atomic_uint references;
    size_t size, room;
    uint8_t bytes[];
};

/* Zeros. From then on the process leaves no core dump, since derived keys lie in its heap. */
struct secret *secret_new(size_t size);
/* A child of fork(2) must copy what it inherits, since no lock passes to it. */
struct secret *secret_copy(struct span bytes);
struct span secret_span(const struct secret *secret);

/* These take NULL. */
struct secret *secret_hold(struct secret *secret);
void secret_drop(struct secret *secret);
