/*
 * The read path: a hold pins a segment (hold.h), and gives its data (unpack.h, decrypt.h) from its
 * stored bytes, plain or decoded (decode.h), from checked pieces of shards (piece.h, readahead.h)
 * or from helpers on their servers (offload.h). Other threads may do that ahead (unpackers.h).
 */
#pragma once

#include "store/read/decode.h"
#include "store/read/offload.h"
#include "store/read/readahead.h"
#include "store/read/unpack.h"
#include "store/read/unpackers.h"
