/* Settings that are allowed, but will not do what their owner probably expects. */
#pragma once

#include "meta/settings.h"

void warn_of_settings(const struct settings *settings);
