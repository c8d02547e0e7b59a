/*
 * A pool's config file: its lines, and the settings that they give. Reading it looks at no backend,
 * so a hung one cannot hold up a command. A mistake is reported with its file and line.
 */
#pragma once

#include "config/lines.h"
#include "meta/settings.h"

/* Where a section's header (with no key), or one of its keys, stands. */
struct config_mark {
    int backend; /* Its index, or -1 for [pool]. */
    const char *key;
    size_t line;
    size_t value_start, value_end; /* Within the line, quotes included. */
};

struct config {
    char *path; /* Absolute. */
    struct lines lines;
    struct settings settings;
    ARRAY(struct config_mark) marks;
};

/* A config with no lines yet. Free it whatever the result. */
int config_start(const char *path, struct config *config, struct why *why);
int config_load(const char *path, struct config *config, struct why *why);
void config_free(struct config *config);

/* Reads the lines afresh. `whole` also demands what a usable pool needs. */
int config_parse(struct config *config, bool whole, struct why *why);

const struct config_mark *config_find(const struct config *config, int backend, const char *key);
/* The index of the backend with this name, or -1. */
int config_backend_named(const struct config *config, const char *name);
/* The name of the backend that a user gave by name or by path. */
int config_resolve_backend(const struct config *config, const char *given, const char **name,
                           struct why *why);
/* The same, but a history's name stands for itself. */
int config_resolve_history(const struct config *config, const char *given, const char **name,
                           struct why *why);

/* Puts "FILE:LINE: " for a backend's path before the reason, and returns -EINVAL. */
int config_blame_path(const struct config *config, int backend, struct why *why);

/* Whether a config that is read again may be obeyed: it has not passed to a stranger. */
bool config_may_be_obeyed(const struct config *config);
