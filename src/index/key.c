#include "index/key.h"

#include <assert.h>
#include <string.h>

#include "base/alloc.h"

struct key key_of(enum key_kind kind)
{
    struct key key;

    key.size = 1;
    key.bytes[0] = (uint8_t)kind;
    return key;
}

void key_add_int(struct key *key, uint64_t value)
{
    assert(key->size + 8 <= KEY_LIMIT);
    store_be(key->bytes + key->size, value, 8);
    key->size += 8;
}

void key_add_text(struct key *key, const char *text)
{
    key_add_bytes(key, span_of_text(text));
}

void key_add_bytes(struct key *key, struct span bytes)
{

    assert(key->size + bytes.size <= KEY_LIMIT);
    memcpy(key->bytes + key->size, bytes.data, bytes.size);
    key->size += bytes.size;
}

struct key key_numbered(enum key_kind kind, uint64_t number)
{
    struct key key = key_of(kind);

    key_add_int(&key, number);
    return key;
}

struct key key_pair(enum key_kind kind, uint64_t first, uint64_t second)
{
    struct key key = key_numbered(kind, first);

    key_add_int(&key, second);
    return key;
}

struct key key_named(enum key_kind kind, uint64_t number, const char *name)
{
    struct key key = key_numbered(kind, number);

    key_add_text(&key, name);
    return key;
}

struct span key_span(const struct key *key)
{
    return span_of(key->bytes, key->size);
}

uint64_t key_number(const struct key *key, unsigned nth)
{
    size_t at = 1 + (size_t)nth * 8;

    return at + 8 <= key->size ? load_be(key->bytes + at, 8) : 0;
}

bool key_name(const struct key *key, char *name, size_t room)
{
    if (key->size < 9 || key->size - 9 >= room)
        return false;
    memcpy(name, key->bytes + 9, key->size - 9);
    name[key->size - 9] = '\0';
    return strlen(name) == key->size - 9;
}

void key_set(struct key *key, struct span bytes)
{
    key->size = MIN(bytes.size, KEY_LIMIT);
    memcpy(key->bytes, bytes.data, key->size);
}

struct key key_from(struct span bytes)
{
    struct key key;

    key_set(&key, bytes);
    return key;
}

bool key_has_derivatives(struct span key)
{
    return key.size > 0 && (key.data[0] == KEY_INODE || key.data[0] == KEY_ENTRY ||
                            key.data[0] == KEY_EXTENT || key.data[0] == KEY_SEGMENT ||
                            key.data[0] == KEY_SAVED || key.data[0] == KEY_SAVED_EXTENT);
}

bool key_is_journalled(struct span key)
{
    return key.size > 0 && key.data[0] >= 'a';
}
