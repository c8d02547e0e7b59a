/* Output for people. Colour and progress bars appear only on a terminal. */
#pragma once

#include "base/log.h"
#include "base/progress.h"

/* printf to standard output, with control characters in the result escaped, and a newline. */
void say(const char *format, ...) PRINTF_LIKE(1);

enum colour {
    COLOUR_GOOD,
    COLOUR_WARNING,
    COLOUR_BAD,
    COLOUR_END
};

const char *colour(enum colour which);

/* Draws on standard error. */
struct progress terminal_progress(void);
void terminal_progress_end(void);

/* Logs the reason, and returns the exit status. */
int complain(const struct why *why, int status);
