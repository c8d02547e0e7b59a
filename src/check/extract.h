/* Copies files out of a pool into a directory, without FUSE. Never replaces what is there. */
#pragma once

#include "base/map.h"
#include "fs/fs.h"
#include "pool/pool.h"
#include "upkeep/report.h"

/* Turns a host's options into those that open a pool in any state that can be read at all. */
struct pool_options extraction_options(struct pool_options options);

struct extraction {
    struct fs *fs;
    int destination;  /* A directory. */
    struct map links; /* By inode: the path of its first copy. */
    struct report report;
    uint64_t files, expected_bytes, failures;
    uint64_t bytes, lost_bytes; /* That were saved, and that were not. */
};

/*
 * Copies a path of the pool, and all below it, to the same path in the destination. Failures are
 * logged and counted, and the rest goes on. Ranges that are lost become zeros, and go in the
 * report.
 */
void extract_path(struct extraction *extraction, const char *path);
void extraction_free(struct extraction *extraction);
