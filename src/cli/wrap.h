/* Text for people, broken into lines that fit their terminal. */
#pragma once

#include "base/alloc.h"

/* From $COLUMNS, or else from the terminal on standard output. 0 if there is neither. */
size_t wrap_width(void);

/* In columns, at one for each character. */
size_t wrap_measure(const char *text);

/*
 * As say(), after a label, and with later lines indented as far. A command in the text stays on
 * one line if it can, and is otherwise continued with a backslash. With no width to go by, lines
 * end only after a semicolon, so that grep finds each phrase.
 */
void say_wrapped(const char *label, const char *format, ...) PRINTF_LIKE(2);
