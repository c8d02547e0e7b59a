/*
 * Prints a split, or pipes it into a command. Nothing is printed, and no command is started, until
 * it is known where the split will come from.
 */
#pragma once

#include "base/log.h"
#include "jobs/split.h"

struct delivery {
    const char *command; /* For a shell on the split's server, or else here. NULL to print. */
    bool is_far_end;     /* This is that server, and was asked by another. */
};

/* Returns the command's exit status, or an error. */
int split_deliver(const struct split *split, const struct delivery *how, struct why *why);
