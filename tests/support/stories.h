/* How the tests of a pool on seven simulated disks begin and end. */
#pragma once

#include "support/rig.h"

#define STORY_DEVICES FIRST_SHARDS(7)
#define STORY_FILE_SIZE (6 * MIB + 12345)

/* An open pool with one file, "old". It has no timers, so commits happen only when a test asks. */
struct rig story_begin(const char *code);
void story_write_synced(struct rig *rig, const char *name, uint64_t seed);
/* Rewrites the file "log" until the logs are padded. Returns the bytes of zeros in the first. */
uint64_t story_pad_logs(struct rig *rig);
/* Demands that "old" is whole, and the pool clean once it is repaired. Frees it. */
void story_end(struct rig *rig);

/* A closed pool with one segment, which holds "file" with the seed 1. */
struct rig story_one_segment(void);
void story_flip_in_shard(struct rig *rig, unsigned device, uint64_t offset);
uint64_t story_bytes_read(struct rig *rig, shard_set devices);
uint64_t story_checksum_errors(struct rig *rig, unsigned device);

/* On plain disks, and again behind a network filesystem's caches. */
int run_both_ways(const struct CMUnitTest *tests, size_t count);
#define run_local_and_remote(tests) run_both_ways(tests, COUNT_OF(tests))
