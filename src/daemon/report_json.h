/* A report's problems and lost files, as JSON. */
#pragma once

#include "base/json.h"
#include "upkeep/report.h"

/* Adds "problems", "lost_files" and the totals. */
void report_to_json(const struct report *report, json_t *object);
