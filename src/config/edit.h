/*
 * Changes to a config's lines that keep everything else, comments included. Each leaves the
 * settings up to date. After an error the config is good only for freeing; the file is untouched
 * until config_save.
 */
#pragma once

#include "config/config.h"

/* `backend` is an index, or -1 for [pool]. */
int config_set(struct config *config, int backend, const char *key, const char *value,
               struct why *why);
/* A code by its name, with `survive` if that is "auto" and without it if not. */
int config_set_code(struct config *config, const char *code, unsigned survive, struct why *why);
/* KEY=VALUE, or BACKEND.KEY=VALUE. */
int config_assign(struct config *config, const char *assignment, struct why *why);
/* A comma-separated weight for each backend that is not a spare. */
int config_set_weights(struct config *config, const char *list, struct why *why);

/* Puts the section after that of the backend `after`, or last if that is -1. */
int config_add_backend(struct config *config, const struct backend_settings *backend, int after,
                       struct why *why);
int config_remove_backend(struct config *config, int backend, struct why *why);
int config_rename_backend(struct config *config, int backend, const char *name, struct why *why);

/*
 * A name for a new backend: the last part of its path that tells it from the config's backends, and
 * from the `count` others that are still to come. The caller frees it.
 */
char *config_suggest_name(const struct config *config, const char *path, char *const *to_come,
                          size_t count);

/* Checks it as a whole first. */
int config_save(struct config *config, bool fresh, struct why *why);

/* The text, with absolute paths, that the pool keeps so that a lost config can be written again. */
void config_portable_text(const struct config *config, struct buffer *text);
