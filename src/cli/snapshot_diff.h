/* What `snapshot diff` prints. */
#pragma once

#include "base/json.h"

/* From the daemon's items to a list of changes by path, with renames found. The caller frees it. */
json_t *snapshot_diff_digest(const json_t *items);
void snapshot_diff_print(const json_t *changes);
