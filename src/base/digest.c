#include "base/digest.h"

#include <inttypes.h>
#include <isa-l/crc.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <string.h>

#include "base/log.h"

uint32_t crc32c(uint32_t crc, const void *data, size_t size)
{
    unsigned char *bytes = (unsigned char *)data;

    /* ISA-L inverts neither the seed nor the result, and its lengths are ints. */
    for (crc = ~crc; size > 0;) {
        size_t part = MIN(size, 1024 * MIB);
        crc = crc32_iscsi(bytes, (int)part, crc);
        bytes += part;
        size -= part;
    }
    return ~crc;
}

void crc_trailer_put(struct buffer *out)
{
    put_int(out, crc32c(0, out->data, out->size), 4);
}

struct reader crc_trailer_open(struct span bytes)
{
    if (bytes.size < 4 ||
        load_be(bytes.data + bytes.size - 4, 4) != crc32c(0, bytes.data, bytes.size - 4))
        return (struct reader){.failed = true};
    return (struct reader){.rest = span_of(bytes.data, bytes.size - 4)};
}

void openssl_insist(int succeeded)
{
    if (succeeded != 1) {
        log_error("OpenSSL lacks memory, an algorithm or random numbers; check its configuration");
        abort();
    }
}

/*
 * A worker that was stuck in a backend, or is just ending, may still use OpenSSL while the process
 * exits. So OpenSSL must not take itself apart then.
 */
void openssl_start(void)
{
    openssl_insist(OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, NULL));
}

struct digest digest_of(struct span data)
{
    struct digest digest;

    openssl_start();
    openssl_insist(EVP_Digest(data.data, data.size, digest.bytes, NULL, EVP_sha256(), NULL));
    return digest;
}

bool digest_equal(const struct digest *a, const struct digest *b)
{
    return memcmp(a->bytes, b->bytes, DIGEST_SIZE) == 0;
}

void random_bytes(void *data, size_t size)
{
    openssl_start();
    openssl_insist(RAND_bytes(data, (int)size));
}

struct id id_random(void)
{
    struct id id;

    random_bytes(id.bytes, ID_SIZE);
    return id;
}

bool id_equal(const struct id *a, const struct id *b)
{
    return memcmp(a->bytes, b->bytes, ID_SIZE) == 0;
}

bool id_is_zero(const struct id *id)
{
    return id_equal(id, &(struct id){{0}});
}

struct id_text id_format(const struct id *id)
{
    struct id_text out;

    snprintf(out.text, sizeof(out.text), "%016" PRIx64 "%016" PRIx64, load_be(id->bytes, 8),
             load_be(id->bytes + 8, 8));
    return out;
}

bool hex_parse(const char *text, unsigned digits, uint64_t *value)
{
    static const char alphabet[] = "0123456789abcdef";

    *value = 0;
    for (unsigned i = 0; i < digits; i++) {
        const char *found = text[i] ? strchr(alphabet, text[i]) : NULL;
        if (!found)
            return false;
        *value = *value << 4 | (uint64_t)(found - alphabet);
    }
    return true;
}

bool id_parse(const char *text, struct id *id)
{
    uint64_t high, low;

    if (!hex_parse(text, 16, &high) || !hex_parse(text + 16, 16, &low))
        return false;
    store_be(id->bytes, high, 8);
    store_be(id->bytes + 8, low, 8);
    return true;
}
