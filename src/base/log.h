/* Messages for people: a log for the daemon, and one-line reasons for whoever asked. */
#pragma once

#include <stdbool.h>

#include "base/alloc.h"

enum log_target {
    LOG_TO_STDERR,
    LOG_TO_SYSLOG,
    LOG_TO_NOWHERE,
};

/* Notes are dropped unless `with_notes`. The default is errors only, on standard error. */
void log_setup(enum log_target target, bool with_notes);

/* Control characters are escaped, so a message is one line whatever names it quotes. */
void log_error(const char *format, ...) PRINTF_LIKE(1);
void log_note(const char *format, ...) PRINTF_LIKE(1);

/* Why something was refused: the cause, then the remedy. */
struct why {
    char text[1024];
};

void why_set(struct why *why, const char *format, ...) PRINTF_LIKE(2);

/* Fills `why`, and has the value `error`. */
#define FAIL(why, error, ...) (why_set(why, __VA_ARGS__), (error))
