/* From room for shards to room for data. Pure arithmetic. */
#pragma once

#include "backend/disk.h"
#include "meta/settings.h"
#include "store/space/spread.h"

/* Checksums take 4 bytes in 4096; the rest is for padding and the filesystem below. */
#define USABLE_FRACTION 0.995

/* `data_shards` is how many shards' worth of a segment is original bytes. */
double estimate_longest_segment(const struct code_spec *spec, double data_shards);
uint64_t estimate_shard_limit(const struct settings *settings, double data_shards);
double estimate_data(const struct settings *settings, struct candidate *candidates, size_t count,
                     double data_shards);

/* What a new pool on such disks would hold. There is one for each backend, spares included. */
uint64_t space_estimate(const struct settings *settings, const struct disk_space *disks);
