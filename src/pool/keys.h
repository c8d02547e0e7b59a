/* Unlocking an encrypted pool, and changing the keys that do. */
#pragma once

#include "pool/pool.h"

/* What opens a pool, kept for its next opening. All zeros but `ask` is the empty one. */
struct keyholder {
    /* Gives a passphrase, or the contents of a key file, and says where that came from. */
    int (*ask)(const struct settings *settings, struct secret **phrase, const char **source,
               struct why *why);
    struct secret *master;
    struct keyring ring;
    unsigned slot; /* The number of the one that opened it. */
};

/* The rest take no lock, and write nothing. */

/* Fills the holder. -EKEYREJECTED for a wrong key, and -ENOKEY for none. */
int keys_unlock(const struct settings *settings, const struct pool_options *options,
                struct keyholder *holder, struct why *why);
/* The latest keyring in any label, which only a key could vouch for. */
int keys_peek(const struct settings *settings, const struct pool_options *options,
              struct keyring *ring, struct why *why);
/* The latest keyring that is genuine, if the phrase is one of its keys. */
int keys_vouch(const struct settings *settings, const struct pool_options *options,
               const struct secret *phrase, struct keyring *ring, struct why *why);
/* Fills the holder for a new pool. */
void keys_make(struct keyholder *holder, const struct id *pool, const struct secret *phrase,
               bool is_file, unsigned cost);

/* These follow meta.h, and wait. The changes are done once a majority of the labels has them. */

/* Returns the new slot's number. */
int keys_add(struct pool *pool, struct key_slot slot, struct why *why);
int keys_remove(struct pool *pool, unsigned number, struct why *why);
/* Writes the member's label with the pool's keyring, or fails the member. */
int keys_copy_to(struct meta *meta, struct member *member);
