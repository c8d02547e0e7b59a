#include "base/bytes.h"

#include <assert.h>
#include <string.h>

#include "base/alloc.h"

void store_be(uint8_t *to, uint64_t value, unsigned width)
{
    for (unsigned i = width; i-- > 0; value >>= 8)
        to[i] = (uint8_t)value;
}

uint64_t load_be(const uint8_t *from, unsigned width)
{
    uint64_t value = 0;

    for (unsigned i = 0; i < width; i++)
        value = value << 8 | from[i];
    return value;
}

struct span span_of(const void *data, size_t size)
{
    return (struct span){data, size};
}

struct span span_of_text(const char *text)
{
    return span_of(text, strlen(text));
}

struct span buffer_span(const struct buffer *buffer)
{
    return span_of(buffer->data, buffer->size);
}

bool span_equal(struct span a, struct span b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

int span_compare(struct span a, struct span b)
{
    int order = a.size && b.size ? memcmp(a.data, b.data, MIN(a.size, b.size)) : 0;

    return order ? order : ORDER_OF(a.size, b.size);
}

uint8_t *buffer_extend(struct buffer *buffer, size_t size)
{
    if (!buffer->data || size > buffer->room - buffer->size) {
        buffer->room = MAX(2 * buffer->room, buffer->size + size + 128);
        buffer->data = xrealloc(buffer->data, buffer->room, 1);
    }
    buffer->size += size;
    return buffer->data + buffer->size - size;
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

void put_int(struct buffer *buffer, uint64_t value, unsigned width)
{
    store_be(buffer_extend(buffer, width), value, width);
}

void put_bytes(struct buffer *buffer, const void *data, size_t size)
{
    if (size)
        memcpy(buffer_extend(buffer, size), data, size);
}

void put_string(struct buffer *buffer, const char *text)
{
    size_t length = strlen(text);

    assert(length <= UINT16_MAX);
    put_int(buffer, length, 2);
    put_bytes(buffer, text, length);
}

struct span take_span(struct reader *reader, uint64_t size)
{
    if (reader->failed || size > reader->rest.size) {
        reader->failed = true;
        return span_of("", 0);
    }
    if (size == 0)
        return span_of("", 0);
    struct span taken = span_of(reader->rest.data, size);
    reader->rest = span_of(reader->rest.data + size, reader->rest.size - size);
    return taken;
}

uint64_t take_int(struct reader *reader, unsigned width)
{
    struct span taken = take_span(reader, width);

    return load_be(taken.data, (unsigned)taken.size);
}

void take_bytes(struct reader *reader, void *to, size_t size)
{
    struct span taken = take_span(reader, size);

    memset(to, 0, size);
    memcpy(to, taken.data, taken.size);
}

char *take_string(struct reader *reader)
{
    struct span text = take_span(reader, take_int(reader, 2));

    if (memchr(text.data, '\0', text.size))
        reader->failed = true;
    return xmemdup(text.data, text.size);
}

bool reader_finished(const struct reader *reader)
{
    return !reader->failed && reader->rest.size == 0;
}
