/* A file in a mounted pool, opened to ask where its bytes lie. */
#pragma once

#include <sys/stat.h>

#include "base/log.h"
#include "config/config.h"
#include "fs/locate.h"

struct locator {
    int file;
    char *path; /* Absolute. */
    struct stat status;
    struct config config; /* The pool's, if the caller may read it and would obey it. */
};

/* Fails as open(2) does for a file that the caller may not read. Close it whatever the result. */
int locator_open(const char *path, struct locator *locator, struct why *why);
void locator_close(struct locator *locator);

/* Moves on to the next run of the file; start from all zeros. Returns 1, 0 at the end, or an error.
 */
int locator_next(const struct locator *locator, struct location *location, struct why *why);
