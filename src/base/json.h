/* Small aids to Jansson. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/bytes.h"

/* Any bytes as a string: those that are not UTF-8 are written as \xNN. NULL gives null. */
json_t *json_text(const char *text);
/* Bytes that must survive exactly, as hex; and back, or NULL. The caller frees the text. */
json_t *json_exact(const char *text);
char *json_get_exact(const json_t *value);

/* The same for any bytes. The second adds to `bytes`, and returns false if it is no hex. */
json_t *json_hex(struct span bytes);
bool json_get_hex(const json_t *value, struct buffer *bytes);

/* These take the value over. */
void json_put(json_t *object, const char *key, json_t *value);
void json_add(json_t *array, json_t *value);

void json_put_text(json_t *object, const char *key, const char *text);
void json_put_count(json_t *object, const char *key, uint64_t count);
/* As text, and if that had to be escaped, also exactly, as KEY_hex. */
void json_put_path(json_t *object, const char *key, const char *path);

/* "", 0 and false for what is absent or of another type. */
const char *json_get_text(const json_t *object, const char *key);
uint64_t json_get_count(const json_t *object, const char *key);
double json_get_number(const json_t *object, const char *key);
bool json_get_flag(const json_t *object, const char *key);

void json_print(const json_t *value);
