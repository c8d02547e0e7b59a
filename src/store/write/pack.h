/* From a segment's data to the bytes that are stored: see records/segment.h. */
#pragma once

#include "base/blob.h"
#include "store/records/state.h"
#include "store/write/encrypt.h"

/* The size of a blob in which so much data can be packed. */
size_t pack_room_for(size_t length, const struct secret *key);

/*
 * Compresses at the segment's level, which it clears if that gains nothing, and encrypts if there
 * is a key. That may overwrite `data`: whoever still needs it gives `of_data`, and reads through
 * that. The sealing id must be new. Returns a reference. Takes no lock.
 */
struct blob *pack(struct segment *segment, struct blob *data, const struct secret *key,
                  struct encryption *of_data);

/* Has the pool list compression as a feature while it is on, or any segment needs it. */
void pack_record_feature(struct store *store);
/* Whether no commit can get a compressed segment's record before it gets the feature. */
bool pack_may_compress(const struct store *store);
