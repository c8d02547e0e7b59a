/* Checksums, digests and random ids. */
#pragma once

#include "base/bytes.h"

#define ID_SIZE 16
#define DIGEST_SIZE 32

struct id {
    uint8_t bytes[ID_SIZE];
};

struct id_text {
    char text[2 * ID_SIZE + 1];
};

struct digest {
    uint8_t bytes[DIGEST_SIZE];
};

/* Comes before any use of OpenSSL; and takes what one of its calls that cannot fail returned. */
void openssl_start(void);
void openssl_insist(int succeeded);

/* The standard CRC32C. Start from 0; pass a result back in to go on over more bytes. */
uint32_t crc32c(uint32_t crc, const void *data, size_t size);

/* Ends a record with the CRC32C of all that is in it. */
void crc_trailer_put(struct buffer *out);
/* A reader of such a record, without its CRC. It has failed if the CRC is wrong. */
struct reader crc_trailer_open(struct span bytes);

/* SHA-256. */
struct digest digest_of(struct span data);
bool digest_equal(const struct digest *a, const struct digest *b);

void random_bytes(void *data, size_t size);
struct id id_random(void);
bool id_equal(const struct id *a, const struct id *b);
bool id_is_zero(const struct id *id);
struct id_text id_format(const struct id *id);

/* Reads the 32 lower-case hex digits that `text` starts with. */
bool id_parse(const char *text, struct id *id);
/* Reads exactly `digits` lower-case hex digits, at most 16. */
bool hex_parse(const char *text, unsigned digits, uint64_t *value);
