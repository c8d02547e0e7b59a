/* Refusing, before it starts, a change that could not be finished or would endanger data. */
#pragma once

#include "upkeep/pool.h"

/* Before the checks of room: gets back the space of what was just deleted. Waits. */
void limits_await_deletes(struct pool *pool);

int limits_check_removal(struct pool *pool, struct member *member, struct why *why);
/* Waits. */
int limits_check_replacement(struct pool *pool, const struct member *member, const char *path,
                             struct why *why);
int limits_check_offline(struct pool *pool, struct member *member, struct why *why);
/* To the code of those settings. */
int limits_check_conversion(struct pool *pool, const struct settings *settings, struct why *why);
