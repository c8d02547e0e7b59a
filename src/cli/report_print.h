/* A report's problems and lost files, for people, made from its JSON. */
#pragma once

#include "base/json.h"

void report_print(const json_t *object);
