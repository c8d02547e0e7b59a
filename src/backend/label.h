/* The label that makes a directory a member of a pool, and the format's version rules. */
#pragma once

#include "backend/backend.h"
#include "base/log.h"
#include "crypt/keyring.h"

#define FORMAT_VERSION 1
#define LABEL_FILE "label"
#define LABEL_LIMIT 4096
#define JOURNAL_DIRECTORY "journal"
#define OWNER_DIRECTORY "owner"
#define SHARDS_DIRECTORY "shards"
/* Scratch files beside a member's directory. One that a crash left is in nobody's way. */
#define SHARING_FILE "galloper-sharing.tmp"
#define SPEED_TEST_FILE "galloper-speed-test.tmp"

enum label_state {
    LABEL_GOOD,
    LABEL_READ_ONLY,   /* It has a feature that we can read but must not write. */
    LABEL_UNSUPPORTED, /* A later version, or a feature that readers need. */
    LABEL_ROTTEN,      /* Damaged or gone, beside a journal. */
    LABEL_WIPED,       /* Gone, and so is the journal. */
};

struct label {
    struct id pool, member;
    struct keyring keys;
};

void label_encode(const struct label *label, struct buffer *out);
/* Never LABEL_WIPED. Fills `why` for a read-only or unsupported one. */
enum label_state label_decode(struct span bytes, struct label *label, struct why *why);

/* Labels and the pool's record carry a set of these, as two lists: see docs/format.md. */
enum feature {
    FEATURE_CLEARING = 1,
    FEATURE_ROLLBACK = 2,
    FEATURE_AUTO_CODE = 4,
    FEATURE_SNAPSHOTS = 8,
    FEATURE_COMPRESSION = 16,
    FEATURE_ENCRYPTION = 32,
};

void features_encode(unsigned features, struct buffer *out);
enum label_state features_decode(struct reader *reader, unsigned *features, struct why *why);

/*
 * Starts a job that writes a member's label, and makes the directories beside it. The member's own
 * directory is made only if `mount` is given, and still holds the backend.
 */
struct job *label_write(struct target target, const struct id *pool, const struct keyring *keys,
                        const char *mount);
/*
 * Starts a job that deletes the member's directory with all that is in it. The label goes last, so
 * what an interruption leaves still says whose it is.
 */
struct job *label_erase(struct target target);

/*
 * For a running job that cannot read the label in `directory`, which is "" or ends in a slash:
 * whether other files there can be read, so that the disk is not dead.
 */
bool label_alone_is_bad(struct job *job, const char *directory);

/* For a running job that met `error`: -ENODEV if the whole member is gone, else `error`. */
int label_blame(struct job *job, int error);
