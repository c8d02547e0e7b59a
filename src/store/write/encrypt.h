/*
 * Encrypts a segment's bytes where they lie, since a second buffer for each sealer would pass the
 * heap's limit. Readers get the plain bytes meanwhile, and afterwards. Needs no lock of the pool's.
 */
#pragma once

#include <pthread.h>

#include "base/blob.h"
#include "crypt/cipher.h"
#include "store/records/segment.h"

struct encryption {
    pthread_mutex_t lock;     /* Guards the rest. */
    const struct secret *key; /* NULL until it has begun. */
    struct id salt;
    uint32_t size; /* Of the plain bytes. */
    /* Units before this one are still plain, and those after it are done. */
    uint32_t unit;
    uint8_t aside[PACKED_UNIT]; /* Its plain bytes. */
};

void encryption_init(struct encryption *encryption);
void encryption_destroy(struct encryption *encryption);

/* From the segment's packed bytes to its stored ones, for which the blob must have room. Once. */
void encryption_run(struct encryption *encryption, struct blob *bytes,
                    const struct segment *segment, const struct secret *key);
/* What a range of the blob held before. Any thread may ask, at any time. */
void encryption_read(struct encryption *encryption, const struct blob *bytes, uint32_t offset,
                     uint32_t length, uint8_t *out);
