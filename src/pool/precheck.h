/* Refusing, before it starts, a change that could not be finished or would endanger data. */
#pragma once

#include "pool/pool.h"

/* Before the checks of room: gets back the space of what was just deleted. Waits. */
void precheck_await_deletes(struct pool *pool);

int precheck_removal(struct pool *pool, struct member *member, struct why *why);
/* Waits. */
int precheck_replacement(struct pool *pool, const struct member *member, const char *path,
                         struct why *why);
int precheck_offline(struct pool *pool, struct member *member, struct why *why);
/* To the code of those settings. */
int precheck_conversion(struct pool *pool, const struct settings *settings, struct why *why);
