/* Erasing a pool from its backends. Takes no lock; the caller has the pool's on this host. */
#pragma once

#include "pool/pool.h"

struct destruction {
    /* Called before anything is erased, with the fields below set. An error ends it. */
    int (*confirm)(const struct destruction *destruction, struct why *why);
    const void *context;

    ARRAY(const char *) backends; /* The paths, from the settings, that hold a part of the pool. */
    bool is_readable;             /* If so, the next two are known. */
    uint64_t files, bytes;
    path_list left; /* Why each backend that may still hold a part does; see below. */
};

/*
 * Erases only directories that have the pool's label, or that its journal lists as members. It
 * needs neither a majority nor a journal, so a second call finishes one that was cut short.
 * Refuses a pool that another host is using, unless the options permit a takeover.
 * Whatever the result, call destruction_free.
 */
int pool_destroy(const struct settings *settings, const struct pool_options *options,
                 struct destruction *destruction, struct why *why);
void destruction_free(struct destruction *destruction);
