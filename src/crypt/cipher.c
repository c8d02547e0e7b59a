#include "crypt/cipher.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/kdf.h>
#include <pthread.h>
#include <string.h>

#include "base/alloc.h"

#define NONCE_SIZE 12
#define MOST_AT_ONCE (1024 * MIB) /* OpenSSL's lengths are ints. */

struct cipher {
    EVP_CIPHER_CTX *state;
};

static const char *const purposes[] = {[FOR_SEGMENT] = "galloper segment",
                                       [FOR_RECORD] = "galloper record",
                                       [FOR_INDEX_PAGE] = "galloper index page",
                                       [FOR_INDEX_STATE] = "galloper index state",
                                       [FOR_SLOT] = "galloper slot",
                                       [FOR_KEYRING] = "galloper keyring"};

/* Looking these up takes longer than encrypting a page. */
static EVP_CIPHER *aes;
static EVP_KDF *hkdf;

static void fetch_algorithms(void)
{
    openssl_start();
    aes = EVP_CIPHER_fetch(NULL, "AES-256-GCM", NULL);
    hkdf = EVP_KDF_fetch(NULL, "HKDF", NULL);
    openssl_insist(aes && hkdf);
}

static void derive(const struct secret *key, enum purpose purpose, const struct id *salt,
                   uint8_t derived[MASTER_KEY_SIZE])
{
    const OSSL_PARAM inputs[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, (char *)"SHA256", 0),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_KEY, (void *)key->bytes, key->size),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_SALT, (void *)salt->bytes, ID_SIZE),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_INFO, (void *)purposes[purpose],
                                          strlen(purposes[purpose])),
        OSSL_PARAM_construct_end()};
    EVP_KDF_CTX *state = must_have(EVP_KDF_CTX_new(hkdf));

    openssl_insist(EVP_KDF_derive(state, derived, MASTER_KEY_SIZE, inputs));
    EVP_KDF_CTX_free(state);
}

struct cipher *cipher_new(const struct secret *key, enum purpose purpose, const struct id *salt)
{
    static pthread_once_t fetched = PTHREAD_ONCE_INIT;
    struct cipher *cipher = xcalloc(1, sizeof(*cipher));
    uint8_t derived[MASTER_KEY_SIZE];

    openssl_insist(!pthread_once(&fetched, fetch_algorithms));
    derive(key, purpose, salt, derived);
    cipher->state = must_have(EVP_CIPHER_CTX_new());
    openssl_insist(EVP_CipherInit_ex2(cipher->state, aes, derived, NULL, 1, NULL));
    explicit_bzero(derived, sizeof(derived));
    return cipher;
}

void cipher_free(struct cipher *cipher)
{
    if (cipher)
        EVP_CIPHER_CTX_free(cipher->state);
    free(cipher);
}

/* With no `out`, the bytes are context. */
static void feed(struct cipher *cipher, struct span bytes, uint8_t *out)
{
    for (size_t at = 0; at < bytes.size; at += MOST_AT_ONCE)
        openssl_insist(EVP_CipherUpdate(cipher->state, out ? out + at : NULL, &(int){0},
                                        bytes.data + at, (int)MIN(bytes.size - at, MOST_AT_ONCE)));
}

static void run(struct cipher *cipher, bool encrypts, uint64_t nonce, struct span context,
                struct span bytes, uint8_t *out)
{
    uint8_t padded[NONCE_SIZE] = {0};

    store_be(padded + NONCE_SIZE - 8, nonce, 8);
    openssl_insist(EVP_CipherInit_ex2(cipher->state, NULL, NULL, padded, encrypts, NULL));
    feed(cipher, context, NULL);
    feed(cipher, bytes, out);
}

void cipher_encrypt(struct cipher *cipher, uint64_t nonce, struct span context, struct span plain,
                    uint8_t *out)
{
    run(cipher, true, nonce, context, plain, out);
    openssl_insist(EVP_CipherFinal_ex(cipher->state, out + plain.size, &(int){0}));
    openssl_insist(
        EVP_CIPHER_CTX_ctrl(cipher->state, EVP_CTRL_AEAD_GET_TAG, TAG_SIZE, out + plain.size));
}

bool cipher_decrypt(struct cipher *cipher, uint64_t nonce, struct span context, struct span sealed,
                    uint8_t *out)
{
    uint8_t tag[TAG_SIZE];

    if (sealed.size < TAG_SIZE)
        return false;
    size_t size = sealed.size - TAG_SIZE;
    memcpy(tag, sealed.data + size, TAG_SIZE);
    run(cipher, false, nonce, context, span_of(sealed.data, size), out);
    openssl_insist(EVP_CIPHER_CTX_ctrl(cipher->state, EVP_CTRL_AEAD_SET_TAG, TAG_SIZE, tag));
    if (EVP_CipherFinal_ex(cipher->state, tag, &(int){0}) == 1)
        return true;
    if (size)
        memset(out, 0, size);
    return false;
}

void envelope_seal(const struct secret *key, enum purpose purpose, struct span context,
                   struct span plain, struct buffer *out)
{
    struct id salt = id_random();
    struct cipher *cipher = cipher_new(key, purpose, &salt);
    uint8_t *envelope = buffer_extend(out, plain.size + ENVELOPE_OVERHEAD);

    memcpy(envelope, salt.bytes, ID_SIZE);
    cipher_encrypt(cipher, 0, context, plain, envelope + ID_SIZE);
    cipher_free(cipher);
}

bool envelope_open(const struct secret *key, enum purpose purpose, struct span context,
                   struct span envelope, struct buffer *out)
{
    struct reader reader = {.rest = envelope};
    struct id salt;

    if (envelope.size < ENVELOPE_OVERHEAD)
        return false;
    take_bytes(&reader, salt.bytes, ID_SIZE);
    struct cipher *cipher = cipher_new(key, purpose, &salt);
    bool is_genuine = cipher_decrypt(cipher, 0, context, reader.rest,
                                     buffer_extend(out, envelope.size - ENVELOPE_OVERHEAD));
    cipher_free(cipher);
    return is_genuine;
}
