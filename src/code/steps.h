/* Between the planner and the code that compiles and runs its plans. */
#pragma once

#include "code/plan.h"

/* answers[i] gives cell wanted[i] in terms of the sends. Unused sends are left out of the plan. */
struct plan *steps_compile(const struct row *sends, size_t send_count, const uint32_t *wanted,
                           const struct row *answers, size_t wanted_count);

/* The code's bounded cache. A plan that is found comes with a reference. */
struct plan *plan_cached(struct code *code, struct span key);
void plan_remember(struct code *code, struct span key, struct plan *plan);
