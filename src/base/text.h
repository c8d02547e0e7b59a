/* Text to and from people. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/alloc.h"

/* The length of the well-formed UTF-8 character at `text`, or 0 if there is none. */
size_t text_character_length(const char *text);

/*
 * Copies `raw`, with control characters and bytes that are not UTF-8 written as \xNN. Four times
 * the length, plus one, is always enough room.
 */
void text_escape(char *out, size_t room, const char *raw);

/* The candidate that `word` is a likely misspelling of, or NULL. */
const char *text_closest(const char *word, const char *const *candidates, size_t count);

/* Adds to a text on the heap, which may be NULL at first. */
void text_append(char **text, const char *format, ...) PRINTF_LIKE(2);

bool text_ends_with(const char *text, const char *suffix);

/* The text as one word for a POSIX shell, quoted if need be. The caller frees it. */
char *text_shell_word(const char *text);

/* Whether `path` is `directory` or lies below it. Both are absolute and normalised. */
bool path_is_within(const char *path, const char *directory);

struct phrase {
    char text[32];
};

struct phrase phrase_size(uint64_t bytes);       /* "1.50 GiB" */
struct phrase phrase_duration(uint64_t seconds); /* "3m 20s" */
struct phrase phrase_time(uint64_t since_1970);  /* "2026-01-31 23:59", in the local zone */

/* "s" unless the count is one. */
const char *plural(uint64_t count);
