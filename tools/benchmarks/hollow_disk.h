/*
 * Disks of 32 TiB that keep no data. All but their shards/ directories is real. In those, every
 * segment from 1 to `segments` seems to have its shard, of zeros, and what is written is dropped.
 */
#pragma once

#include "backend/disk.h"
#include "meta/settings.h"
#include "store/records/segment.h"

struct hollow_pool {
    const struct settings *settings;
    uint64_t segments;
    struct segment like;                /* All but their ids. Its code is set before any I/O. */
    size_t backend_of[CODE_MAX_SHARDS]; /* By shard. */
    _Atomic(const char *) wiped;        /* The path of a backend that has lost its shards. */
};

/* There is one in a process. */
struct disk *hollow_disk(struct hollow_pool *pool);

struct segment hollow_segment(const struct hollow_pool *pool, uint64_t id);
/* The shard's checksums and footer. */
struct blob *hollow_tail(const struct segment *segment, unsigned shard, struct digest *digest);
