/* A report's problems and lost files, as JSON and for people. */
#pragma once

#include "cli/json.h"
#include "upkeep/report.h"

/* Adds "problems", "lost_files" and the totals. */
void findings_to_json(const struct report *report, json_t *object);

void findings_print(const json_t *object);
