#include "crypt/keyring.h"

#include <openssl/evp.h>
#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"

#define BLOCK_FACTOR 8 /* scrypt's r. */
#define MOST_COST 19   /* A label is not trusted, and this takes 512 MiB. */

static struct secret *stretch(const struct key_slot *slot, const struct secret *phrase)
{
    struct secret *key = secret_new(MASTER_KEY_SIZE);

    openssl_start();
    openssl_insist(EVP_PBE_scrypt((const char *)phrase->bytes, phrase->size, slot->salt.bytes,
                                  ID_SIZE, UINT64_C(1) << slot->cost, BLOCK_FACTOR, 1, 1024 * MIB,
                                  key->bytes, key->size));
    return key;
}

struct key_slot key_slot_new(const struct secret *master, const struct id *pool,
                             const struct secret *phrase, unsigned cost)
{
    struct key_slot slot = {
        .added_at = (uint64_t)clock_wall().tv_sec, .cost = cost, .salt = id_random()};
    struct secret *key = stretch(&slot, phrase);
    struct buffer wrapped = {0};

    envelope_seal(key, FOR_SLOT, span_of(pool->bytes, ID_SIZE), secret_span(master), &wrapped);
    memcpy(slot.wrapped, wrapped.data, sizeof(slot.wrapped));
    buffer_free(&wrapped);
    secret_drop(key);
    return slot;
}

struct secret *key_slot_open(const struct key_slot *slot, const struct id *pool,
                             const struct secret *phrase)
{
    struct secret *key = stretch(slot, phrase), *master = secret_new(MASTER_KEY_SIZE);
    struct reader envelope = {.rest = span_of(slot->wrapped, sizeof(slot->wrapped))};
    struct id salt;

    /* Not by envelope_open, which would leave it in the heap. */
    take_bytes(&envelope, salt.bytes, ID_SIZE);
    struct cipher *cipher = cipher_new(key, FOR_SLOT, &salt);
    bool fits =
        cipher_decrypt(cipher, 0, span_of(pool->bytes, ID_SIZE), envelope.rest, master->bytes);
    cipher_free(cipher);
    secret_drop(key);
    if (!fits)
        secret_drop(master);
    return fits ? master : NULL;
}

void key_slot_encode(const struct key_slot *slot, struct buffer *out)
{
    put_int(out, slot->number, 4);
    put_int(out, slot->is_file, 1);
    put_int(out, slot->added_at, 8);
    put_int(out, slot->cost, 1);
    put_bytes(out, slot->salt.bytes, ID_SIZE);
    put_bytes(out, slot->wrapped, sizeof(slot->wrapped));
}

void key_slot_decode(struct reader *reader, struct key_slot *slot)
{
    slot->number = take_int(reader, 4);
    slot->is_file = take_int(reader, 1);
    slot->added_at = take_int(reader, 8);
    slot->cost = take_int(reader, 1);
    take_bytes(reader, slot->salt.bytes, ID_SIZE);
    take_bytes(reader, slot->wrapped, sizeof(slot->wrapped));
    reader->failed |= slot->cost < 1 || slot->cost > MOST_COST;
}

static void encode_unsigned(const struct keyring *ring, struct buffer *out)
{
    put_int(out, ring->epoch, 8);
    put_int(out, ring->serial, 8);
    put_int(out, ring->count, 1);
    for (unsigned i = 0; i < ring->count; i++)
        key_slot_encode(&ring->slots[i], out);
}

void keyring_encode(const struct keyring *ring, struct buffer *out)
{
    encode_unsigned(ring, out);
    put_bytes(out, ring->signature, sizeof(ring->signature));
}

void keyring_decode(struct reader *reader, struct keyring *ring)
{
    ring->epoch = take_int(reader, 8);
    ring->serial = take_int(reader, 8);
    ring->count = take_int(reader, 1);
    reader->failed |= ring->count < 1 || ring->count > MOST_KEYS;
    for (unsigned i = 0; !reader->failed && i < ring->count; i++)
        key_slot_decode(reader, &ring->slots[i]);
    take_bytes(reader, ring->signature, sizeof(ring->signature));
    if (reader->failed)
        *ring = (struct keyring){0};
}

static struct buffer what_is_signed(const struct keyring *ring, const struct id *pool)
{
    struct buffer bytes = {0};

    put_bytes(&bytes, pool->bytes, ID_SIZE);
    encode_unsigned(ring, &bytes);
    return bytes;
}

void keyring_sign(struct keyring *ring, const struct secret *master, const struct id *pool,
                  uint64_t epoch)
{
    struct buffer signature = {0};

    ring->epoch = MAX(ring->epoch, epoch);
    ring->serial++;
    struct buffer bytes = what_is_signed(ring, pool);
    envelope_seal(master, FOR_KEYRING, buffer_span(&bytes), span_of("", 0), &signature);
    memcpy(ring->signature, signature.data, sizeof(ring->signature));
    buffer_free(&signature);
    buffer_free(&bytes);
}

bool keyring_is_genuine(const struct keyring *ring, const struct secret *master,
                        const struct id *pool)
{
    struct buffer bytes = what_is_signed(ring, pool), nothing = {0};
    bool is_genuine = envelope_open(master, FOR_KEYRING, buffer_span(&bytes),
                                    span_of(ring->signature, sizeof(ring->signature)), &nothing);

    buffer_free(&bytes);
    buffer_free(&nothing);
    return is_genuine;
}

bool keyring_is_later(const struct keyring *a, const struct keyring *b)
{
    return a->epoch != b->epoch ? a->epoch > b->epoch : a->serial > b->serial;
}

bool keyring_equal(const struct keyring *a, const struct keyring *b)
{
    struct buffer left = {0}, right = {0};

    keyring_encode(a, &left);
    keyring_encode(b, &right);
    bool is_equal = span_equal(buffer_span(&left), buffer_span(&right));
    buffer_free(&left);
    buffer_free(&right);
    return is_equal;
}

const struct key_slot *keyring_find(const struct keyring *ring, const struct key_slot *slot)
{
    for (const struct key_slot *own = ring->slots; own < ring->slots + ring->count; own++)
        if (own->cost == slot->cost && id_equal(&own->salt, &slot->salt) &&
            memcmp(own->wrapped, slot->wrapped, sizeof(slot->wrapped)) == 0)
            return own;
    return NULL;
}

unsigned keyring_number_of(const struct keyring *ring, const struct id *pool,
                           const struct secret *phrase, unsigned after)
{
    for (const struct key_slot *slot = ring->slots; slot < ring->slots + ring->count; slot++) {
        struct secret *master = slot->number > after ? key_slot_open(slot, pool, phrase) : NULL;
        bool opens = master;
        secret_drop(master);
        if (opens)
            return slot->number;
    }
    return 0;
}
