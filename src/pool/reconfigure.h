/* Applying changed settings to an open pool. */
#pragma once

#include "pool/pool.h"

/*
 * Takes all but the code. Sites are matched by path. One that is no longer listed is retired, and
 * its member let go of.
 */
void reconfigure(struct pool *pool, const struct settings *settings);

/* The pool keeps a copy of its config's text, from which a lost one is written again. */
void reconfigure_keep_text(struct pool *pool, struct span text);

/* The only way in which a pool's code changes. Call precheck_conversion first. */
void reconfigure_code(struct pool *pool, const struct settings *settings);
