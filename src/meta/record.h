/* What frames hold: commits in logs; in checkpoints, parts and then an end. */
#pragma once

#include "base/blob.h"
#include "base/digest.h"
#include "crypt/cipher.h"
#include "meta/batch.h"

enum record_kind {
    RECORD_COMMIT = 1,
    RECORD_CHECKPOINT_PART = 2,
    RECORD_CHECKPOINT_END = 3,
};

enum commit_flag {
    COMMIT_OPENS = 1,  /* The first of its epoch. */
    COMMIT_FORCED = 2, /* Its epoch began without a majority. */
    COMMIT_CLOSES = 4, /* The last of an epoch that left nothing to tidy up. */
};

struct commit_header {
    struct digest digest; /* Of all that follows it in the record. */
    struct id pool;
    uint64_t epoch;
    struct id epoch_id;
    uint64_t number;
    struct digest previous;
    unsigned flags;
};

struct record {
    enum record_kind kind;
    /* A commit's own. For a checkpoint's end, that of the commit which covers it. */
    struct commit_header header;
    struct span changes; /* In an encrypted pool, their envelope until record_unseal. */
};

/* An encrypted part or end of a checkpoint is good only there. A commit is good anywhere. */
struct record_place {
    const char *file;
    uint64_t offset;
};

/* Here and below, `key` is NULL unless the pool is encrypted. Sets header->digest. */
struct blob *commit_encode(struct commit_header *header, const struct batch *batch,
                           const struct secret *key);
void checkpoint_part_encode(struct span changes, const struct secret *key,
                            struct record_place place, struct buffer *out);
void checkpoint_end_encode(const struct commit_header *covering, const struct secret *key,
                           struct record_place place, struct buffer *out);

/* Checks the shape only. */
bool record_decode(struct span payload, struct record *record);
/* Decodes it and decrypts its changes, which may then lie in `scratch`. False for a forgery. */
bool record_unseal(struct span payload, const struct secret *key, struct record_place place,
                   struct record *record, struct buffer *scratch);
/* Whether it has a kind, or a flag, that this version does not know. */
bool record_is_from_later_version(struct span payload);
/* Whether a commit that decodes also matches its digest. */
bool commit_is_genuine(struct span payload);

/* Orders commits by epoch, then number. */
int commit_compare(const struct commit_header *a, const struct commit_header *b);
