/* Writing and reading records. Every integer is big-endian, so keys sort by value. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Bytes that someone else owns. */
struct span {
    const uint8_t *data;
    size_t size;
};

/* Bytes that grow. All zeros is the empty buffer. */
struct buffer {
    uint8_t *data;
    size_t size, room;
};

void store_be(uint8_t *to, uint64_t value, unsigned width);
uint64_t load_be(const uint8_t *from, unsigned width);

struct span span_of(const void *data, size_t size);
struct span span_of_text(const char *text);
struct span buffer_span(const struct buffer *buffer);
bool span_equal(struct span a, struct span b);
/* As memcmp; a prefix comes first. */
int span_compare(struct span a, struct span b);

/* Adds `size` uninitialised bytes and returns them. */
uint8_t *buffer_extend(struct buffer *buffer, size_t size);
void buffer_free(struct buffer *buffer);

void put_int(struct buffer *buffer, uint64_t value, unsigned width);
void put_bytes(struct buffer *buffer, const void *data, size_t size);
/* A 2-byte length, then the text. */
void put_string(struct buffer *buffer, const char *text);

/* Reads untrusted bytes. Past the end it yields zeros and sets `failed`; check that once. */
struct reader {
    struct span rest;
    bool failed;
};

uint64_t take_int(struct reader *reader, unsigned width);
struct span take_span(struct reader *reader, uint64_t size);
void take_bytes(struct reader *reader, void *to, size_t size);
/* The caller frees the text. A NUL inside it fails the reader. */
char *take_string(struct reader *reader);
/* Whether everything was read, and nothing more. */
bool reader_finished(const struct reader *reader);
