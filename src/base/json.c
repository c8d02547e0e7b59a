#include "base/json.h"

#include <stdio.h>
#include <string.h>

#include "base/alloc.h"
#include "base/digest.h"
#include "base/text.h"

json_t *json_text(const char *text)
{
    json_t *value = text ? json_string(text) : json_null();

    if (value || !text)
        return value;
    size_t room = 4 * strlen(text) + 8;
    char *escaped = xcalloc(room, 1);
    text_escape(escaped, room, text);
    value = must_have(json_string(escaped));
    free(escaped);
    return value;
}

json_t *json_exact(const char *text)
{
    char *hex = xcalloc(strlen(text) + 1, 2);

    for (size_t i = 0; text[i]; i++)
        snprintf(hex + 2 * i, 3, "%02x", (unsigned char)text[i]);
    json_t *value = must_have(json_string(hex));
    free(hex);
    return value;
}

char *json_get_exact(const json_t *value)
{
    const char *hex = json_string_value(value);
    char *text = hex ? xcalloc(strlen(hex) / 2 + 1, 1) : NULL;

    for (size_t i = 0; text && hex[2 * i]; i++) {
        uint64_t byte;
        if (!hex_parse(hex + 2 * i, 2, &byte) || !byte) {
            free(text);
            return NULL;
        }
        text[i] = (char)byte;
    }
    return text;
}

void json_put(json_t *object, const char *key, json_t *value)
{
    must_have(json_object_set_new(object, key, value) ? NULL : object);
}

void json_add(json_t *array, json_t *value)
{
    must_have(json_array_append_new(array, value) ? NULL : array);
}

void json_put_text(json_t *object, const char *key, const char *text)
{
    json_put(object, key, json_text(text));
}

void json_put_count(json_t *object, const char *key, uint64_t count)
{
    json_put(object, key, json_integer((json_int_t)MIN(count, INT64_MAX)));
}

void json_put_path(json_t *object, const char *key, const char *path)
{
    json_put_text(object, key, path);
    if (path && strcmp(json_get_text(object, key), path) != 0) {
        char *exact_key = xasprintf("%s_hex", key);
        json_put(object, exact_key, json_exact(path));
        free(exact_key);
    }
}

const char *json_get_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));

    return text ? text : "";
}

uint64_t json_get_count(const json_t *object, const char *key)
{
    json_int_t count = json_integer_value(json_object_get(object, key));

    return count > 0 ? (uint64_t)count : 0;
}

double json_get_number(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

bool json_get_flag(const json_t *object, const char *key)
{
    return json_is_true(json_object_get(object, key));
}

void json_print(const json_t *value)
{
    char *text =
        must_have(json_dumps(value, JSON_INDENT(2) | JSON_REAL_PRECISION(15) | JSON_ENCODE_ANY));

    puts(text);
    free(text);
}
