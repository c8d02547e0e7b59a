/*
 * The offline check. Takes no lock, and opens the pool itself.
 *
 * It first looks without writing. If asked to mend, it then opens the pool for writing, mends, and
 * looks once more: only what that last look no longer finds counts as fixed.
 */
#pragma once

#include "pool/pool.h"
#include "upkeep/report.h"

struct check_options {
    bool read_data;
    bool mend;
    bool at_boot;     /* Leave long rebuilds and absent backends to the mount. */
    bool accept_loss; /* Turn lost ranges into holes, and give up commits after a gap. */
    const char *keep; /* The backend whose history ends a divergence. */
};

struct check_result {
    struct report report; /* What was found, with lost_files as they stand at the end. */
    uint64_t fixed, left;
    bool refused; /* Mending could not start; `why` says so. */
};

/* An error means that the pool could not be checked at all. */
int check_pool(const struct settings *settings, const struct pool_options *options,
               const struct check_options *check, struct check_result *result, struct why *why);
