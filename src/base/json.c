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

json_t *json_hex(struct span bytes)
{
    char *hex = xcalloc(bytes.size + 1, 2);

    for (size_t i = 0; i < bytes.size; i++)
        snprintf(hex + 2 * i, 3, "%02x", bytes.data[i]);
    json_t *value = must_have(json_string(hex));
    free(hex);
    return value;
}

bool json_get_hex(const json_t *value, struct buffer *bytes)
{
    const char *hex = json_string_value(value);
    uint64_t byte;

    for (; hex && hex_parse(hex, 2, &byte); hex += 2)
        put_int(bytes, byte, 1);
    return hex && !*hex;
}

json_t *json_exact(const char *text)
{
    return json_hex(span_of_text(text));
}

char *json_get_exact(const json_t *value)
{
    struct buffer text = {0};
    bool is_hex = json_get_hex(value, &text);

    put_int(&text, 0, 1);
    if (is_hex && strlen((char *)text.data) == text.size - 1)
        return (char *)text.data;
    buffer_free(&text);
    return NULL;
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
