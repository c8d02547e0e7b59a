/*
 * AES-256-GCM, under keys that HKDF-SHA-256 derives from a key, a purpose and a random salt.
 *
 * A salt is drawn afresh for each thing that is encrypted, and nothing comes from a counter that
 * is stored. So no crash, rollback or clone can bring a key and nonce round again (invariant 24).
 */
#pragma once

#include "base/digest.h"
#include "crypt/secret.h"

#define MASTER_KEY_SIZE 32
#define TAG_SIZE 16
#define ENVELOPE_OVERHEAD (ID_SIZE + TAG_SIZE)

enum purpose {
    FOR_SEGMENT,
    FOR_RECORD,
    FOR_INDEX_PAGE,
    FOR_INDEX_STATE,
    FOR_SLOT,
    FOR_KEYRING
};

struct cipher; /* For one thread at a time. */

struct cipher *cipher_new(const struct secret *key, enum purpose purpose, const struct id *salt);
void cipher_free(struct cipher *cipher); /* Takes NULL. */

/*
 * `out` gets the bytes and then their tag, and may be where they are. `context` is not stored, but
 * must be the same to decrypt. Each nonce may be used once.
 */
void cipher_encrypt(struct cipher *cipher, uint64_t nonce, struct span context, struct span plain,
                    uint8_t *out);
/* Returns false, and leaves zeros, unless they are genuine. */
bool cipher_decrypt(struct cipher *cipher, uint64_t nonce, struct span context, struct span sealed,
                    uint8_t *out);

/* An envelope stands alone: a new salt, the encrypted bytes, and the tag. These add to `out`. */
void envelope_seal(const struct secret *key, enum purpose purpose, struct span context,
                   struct span plain, struct buffer *out);
bool envelope_open(const struct secret *key, enum purpose purpose, struct span context,
                   struct span envelope, struct buffer *out);
