/* Measuring backends' read speeds, for `--weights auto`. */
#pragma once

#include "meta/settings.h"

/*
 * Writes a scratch file in each backend that is not a spare, and reads it past the cache for a
 * second or two. Returns the speeds in MiB a second, as --weights takes them; or NULL.
 */
char *read_speeds_measure(const struct settings *settings, struct why *why);
