/*
 * Puts a closed segment in order before it is sealed. Its bytes lie as they came, which with many
 * writers or random ones scatters every file. They move to a new unsealed segment by file and
 * offset, where neighbouring extents become one.
 *
 * No commit is frozen meanwhile (loose_close_bulky), so each has either the old segment or the new.
 */
#pragma once

#include "store/write/unsealed.h"

/* Afterwards it is gone, or no longer marked as jumbled. Waits. */
void arrange(struct store *store, struct unsealed *jumbled);
