/* The keys of a config, and how each one's value is read. */
#pragma once

#include "meta/settings.h"

struct config_key {
    const char *name;
    bool of_backend;
    bool is_path; /* A '#' in it need not start a comment. */
    enum {
        KEY_IS_ID,
        KEY_IS_CODE,
        KEY_IS_LOSSES,
        KEY_IS_TIME,
        KEY_IS_TIMEOUT,
        KEY_IS_RATE,
        KEY_IS_WEIGHT,
        KEY_IS_YES_NO,
        KEY_IS_COMPRESSION,
        KEY_IS_SCHEDULE,
        KEY_IS_SNAPSHOT_DIR,
        KEY_IS_TEXT,
        KEY_IS_LOCAL_PATH
    } type;
    size_t offset;
};

/* NULL, with the reason, for a key that the section does not have. Case does not matter. */
const struct config_key *config_key_find(const char *name, bool of_backend, struct why *why);

/* `section` is a struct settings or a struct backend_settings. Relative paths start at `folder`. */
int config_key_apply(const struct config_key *key, const char *value, const char *folder,
                     void *section, struct why *why);

int config_check_name(const char *name, struct why *why);
