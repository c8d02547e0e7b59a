/* Settings that are allowed, but will not do what their owner probably expects. */
#pragma once

#include "meta/settings.h"

void warn_of_settings(const struct settings *settings);
/* Of directories that lie where a disk should be mounted, and is not. `only` may name one. */
void warn_of_bare_mount_points(const struct settings *settings, const char *only);
