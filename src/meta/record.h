/* What frames hold: commits in logs; in checkpoints, parts and then an end. */
#pragma once

#include "base/blob.h"
#include "base/digest.h"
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
    struct span changes;
};

/* Sets header->digest. */
struct blob *commit_encode(struct commit_header *header, const struct batch *batch);
void checkpoint_end_encode(const struct commit_header *covering, struct buffer *out);

/* Checks the shape only. */
bool record_decode(struct span payload, struct record *record);
/* Whether it has a kind, or a flag, that this version does not know. */
bool record_is_from_later_version(struct span payload);
/* Whether a commit that decodes also matches its digest. */
bool commit_is_genuine(struct span payload);

/* Orders commits by epoch, then number. */
int commit_compare(const struct commit_header *a, const struct commit_header *b);
