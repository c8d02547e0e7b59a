/* A pool's status in its forms, each made from the JSON. */
#pragma once

#include "cli/json.h"

/* Adds "action": what the owner should do next, or null. */
void status_add_action(json_t *status);

void status_print(const json_t *status);
void status_print_prometheus(const json_t *status);
