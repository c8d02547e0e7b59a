/* Encoding bytes as a segment, and writing its shards. */
#pragma once

#include "store/records/state.h"
#include "store/space/placement.h"

/*
 * Packs at segment->compression, places, encodes and durably writes the first segment->length bytes
 * of `data`, and fills in the rest of the record, which the caller saves. The blob's bytes past the
 * length may be overwritten.
 *
 * It succeeds if what was written survives the loss of `margin` more backends. Otherwise the files
 * are doomed, and the result is -ENOSPC or -EIO. The segment must be pinned. `freed` is as in
 * placement_choose. Waits.
 */
int seal(struct store *store, struct segment *segment, struct blob *data, int margin,
         const struct freed *freed);
