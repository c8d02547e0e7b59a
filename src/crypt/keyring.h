/*
 * A pool's master key, wrapped once for each passphrase or key file. Every label has a copy. Of
 * those that the master key has signed, the one of the latest generation counts.
 */
#pragma once

#include "crypt/cipher.h"

#define MOST_KEYS 8
#define USUAL_KEY_COST 17 /* scrypt then takes 128 MiB. */

struct key_slot {
    unsigned number; /* From 1. */
    bool is_file;
    uint64_t added_at; /* Seconds since 1970. */
    unsigned cost;     /* The logarithm of scrypt's N. */
    struct id salt;
    uint8_t wrapped[ID_SIZE + MASTER_KEY_SIZE + TAG_SIZE];
};

/* All zeros is that of a pool which is not encrypted. */
struct keyring {
    uint64_t epoch, serial; /* Its generation. */
    unsigned count;
    struct key_slot slots[MOST_KEYS];
    uint8_t signature[ENVELOPE_OVERHEAD];
};

/* With no number yet. */
struct key_slot key_slot_new(const struct secret *master, const struct id *pool,
                             const struct secret *phrase, unsigned cost);
/* The master key, or NULL if that is not the slot's phrase. It is slow on purpose. */
struct secret *key_slot_open(const struct key_slot *slot, const struct id *pool,
                             const struct secret *phrase);
void key_slot_encode(const struct key_slot *slot, struct buffer *out);
void key_slot_decode(struct reader *reader, struct key_slot *slot);

void keyring_encode(const struct keyring *ring, struct buffer *out);
void keyring_decode(struct reader *reader, struct keyring *ring);

/* Gives it the next generation of that epoch. */
void keyring_sign(struct keyring *ring, const struct secret *master, const struct id *pool,
                  uint64_t epoch);
bool keyring_is_genuine(const struct keyring *ring, const struct secret *master,
                        const struct id *pool);
bool keyring_is_later(const struct keyring *a, const struct keyring *b);
bool keyring_equal(const struct keyring *a, const struct keyring *b);
/* The slot of the ring that is the same, or NULL. */
const struct key_slot *keyring_find(const struct keyring *ring, const struct key_slot *slot);
/* The first number after `after` whose slot the phrase opens, or 0. It is as slow as those opens.
 */
unsigned keyring_number_of(const struct keyring *ring, const struct id *pool,
                           const struct secret *phrase, unsigned after);
