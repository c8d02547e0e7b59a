/* Output for people. Colour and progress bars appear only on a terminal. */
#pragma once

#include <stdarg.h>

#include "base/log.h"
#include "base/progress.h"

/* printf to standard output, with control characters in the result escaped, and a newline. */
void say(const char *format, ...) PRINTF_LIKE(1);

/* What say() would print, without the newline. The caller frees it. */
char *terminal_format(const char *format, va_list arguments) __attribute__((format(printf, 1, 0)));

/*
 * Before something that cannot be undone: asks for `word` to be typed. Without a terminal to ask
 * on, or with another answer, it fails with a reason that names --yes.
 */
int terminal_confirm(const char *word, struct why *why);
/* The same before something that can. */
int terminal_agree(const char *word, struct why *why);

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
