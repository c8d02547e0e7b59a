/* Encoding bytes as a segment, and writing its shards. */
#pragma once

#include "store/records/state.h"
#include "store/space/placement.h"
#include "store/write/encrypt.h"

/*
 * Packs at segment->compression, places, encodes and durably writes the first segment->length bytes
 * of `data`, and fills in the rest of the record, which the caller saves. The blob's bytes past the
 * length may be overwritten. Its size is at least pack_room_for, and `of_data` is as in pack.
 *
 * It succeeds if what was written survives the loss of `margin` more backends. Otherwise the files
 * are doomed, and the result is -ENOSPC or -EIO. The segment must be pinned. `freed` is as in
 * placement_choose. Waits.
 */
int seal(struct store *store, struct segment *segment, struct blob *data,
         struct encryption *of_data, int margin, const struct freed *freed);
