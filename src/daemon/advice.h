/* What a pool's owner should do next, worked out from the JSON of its status. */
#pragma once

#include "base/json.h"

/* Adds "action", which may be null. */
void advice_add_action(json_t *status);
