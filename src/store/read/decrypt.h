/*
 * Packed bytes from a held segment. A unit that is not genuine is an erasure, like a block that
 * fails its checksum. These are as their namesakes in decode.h.
 */
#pragma once

#include "store/read/decode.h"

void decrypt_want(struct hold *hold, uint32_t offset, uint32_t length);
int decrypt_read(struct hold *hold, uint32_t offset, uint32_t length, uint8_t *out,
                 range_list *lost);
