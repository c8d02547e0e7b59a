/* A text file as lines, however an editor saved it, and back. */
#pragma once

#include <sys/types.h>

#include "base/bytes.h"
#include "base/log.h"

#define LINES_LIMIT MIB

/* All zeros is the empty file. */
struct lines {
    ARRAY(char *) list;
    bool crlf;
    uid_t owner; /* Of the file that was read. */
};

/* Takes UTF-8 or other bytes, UTF-16 and UTF-32, a byte-order mark, and any line ending. */
int lines_decode(struct span bytes, const char *name, struct lines *lines, struct why *why);
int lines_read(const char *path, struct lines *lines, struct why *why);
void lines_encode(const struct lines *lines, struct buffer *out);

/* Replaces the file in one step, keeping its owner and mode; with `fresh`, it must not exist. */
int lines_write(const char *path, const struct lines *lines, bool fresh, struct why *why);

void lines_insert(struct lines *lines, size_t at, char *line); /* Takes the line over. */
void lines_remove(struct lines *lines, size_t at);
void lines_free(struct lines *lines);

/* The length of the blank at `text`, counting the invisible ones that editors leave; or 0. */
size_t blank_length(const char *text);
const char *skip_blanks(const char *text);
/* A copy of the first `length` bytes, without blanks at either end. */
char *trimmed(const char *text, size_t length);
