/* A pool's status in its forms, each made from the JSON. */
#pragma once

#include "base/json.h"

void status_print(const json_t *status);
void status_print_prometheus(const json_t *status);
