/* Making a new pool. Takes no lock. */
#pragma once

#include "pool/pool.h"

/* Refuses a directory that may not become a backend, whose probe ended with `error`. */
int create_check_blank(const struct probe *probe, int error, const char *path, struct why *why);

/* Refuses unless every backend is an empty directory. Writes nothing. */
int pool_check_creatable(const struct settings *settings, const struct pool_options *options,
                         struct why *why);

struct new_pool {
    uid_t owner; /* Of the root directory. */
    gid_t group;
    struct span config_text;
    int (*finish)(void *context, struct why *why); /* Optional: called once the pool is whole. */
    void *context;
};

/* Makes a pool with the id in the settings, and the keyholder's key if that has one. If anything
 * fails, the labels are removed again. */
int pool_create(const struct settings *settings, const struct pool_options *options,
                const struct new_pool *what, struct why *why);
