/*
 * Data from a held segment, whatever was done to store it. Any loss in a compressed frame costs
 * all of that. These are as their namesakes in decode.h.
 */
#pragma once

#include "store/read/decode.h"

void unpack_want(struct hold *hold, uint32_t offset, uint32_t length);
int unpack_read(struct hold *hold, uint32_t offset, uint32_t length, uint8_t *out,
                range_list *lost);
