/* Codes that survive less than their size suggests must be chosen knowingly. */
#pragma once

#include "code/spec.h"

/* Refuses a code that one loss can destroy, unless the risk is accepted. */
int risky_code_check(const struct code_spec *code, bool accepted, struct why *why);
void risky_code_warn(const struct code_spec *code);
