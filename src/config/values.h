/* The values that settings and options take. Each parser returns NULL, or what it would accept. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

const char *parse_duration(const char *text, int64_t *nanoseconds);
const char *parse_rate(const char *text, uint64_t *bytes_a_second);
const char *parse_weight(const char *text, double *weight);
const char *parse_yes_no(const char *text, bool *yes);

/* A plain decimal number, with nothing but blanks and then `*rest` after it. */
bool parse_decimal(const char *text, double *value, const char **rest);
