/* Refusing, before it starts, a change that could not be finished or would endanger data. */
#pragma once

#include "upkeep/pool.h"

int limits_check_removal(struct pool *pool, struct member *member, struct why *why);
/* Waits. */
int limits_check_replacement(struct pool *pool, const struct member *member, const char *path,
                             struct why *why);
int limits_check_offline(struct pool *pool, struct member *member, struct why *why);
int limits_check_conversion(struct pool *pool, const struct code_spec *spec, struct why *why);
