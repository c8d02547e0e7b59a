/* What `explain` says of a code, for people, made from its JSON. */
#pragma once

#include "cli/json.h"

void explain_print(const json_t *code, bool uptimes_given);
