/* What `explain` says of a code, for people, made from its JSON. */
#pragma once

#include "base/json.h"

void explain_print(const json_t *code, bool uptimes_given);
