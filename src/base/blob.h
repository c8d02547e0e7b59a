/*
 * Shared, page-aligned buffers for bulk data. I/O holds a reference of its own, so a backend that
 * wakes after we gave up on it touches no memory that has a new owner. Thread-safe.
 */
#pragma once

#include <stdatomic.h>
#include <sys/queue.h>

#include "base/bytes.h"

struct blob {
    uint8_t *data; /* Uninitialised at first. */
    size_t size;
    size_t room;
    atomic_uint references;
    TAILQ_ENTRY(blob) link; /* Among the spares. */
};

/* Some of a blob's bytes, with a reference to it. */
struct loan {
    struct blob *owner;
    struct span bytes;
};

struct blob *blob_new(size_t size);
struct blob *blob_copy(struct span bytes);
struct blob *blob_hold(struct blob *blob);
void blob_drop(struct blob *blob); /* Takes NULL. */
struct span blob_span(const struct blob *blob);

/* Bytes in large blobs that are in use, process-wide. Optional work looks before it takes more. */
size_t blob_bytes_in_use(void);

/* Large blobs are kept for reuse, since fresh pages cost more than filling them. Frees those. */
void blob_release_spares(void);
