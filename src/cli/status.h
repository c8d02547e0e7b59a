/* A pool's status in its forms, each made from the JSON. */
#pragma once

#include "base/json.h"

void status_print(const json_t *status);

/* These take an array of them. The state of one may be "unknown", with the reason as its action. */
void status_print_summary(const json_t *pools);
void status_print_prometheus(const json_t *pools);
