/* A pool that only reads, and keeps up with the host that writes. See also catch_up.h. */
#pragma once

#include "pool/catch_up.h"

/* Without the lock. -EAGAIN unless the journal now gives a later state than this pool has. */
int follow_reopen(struct pool *pool, struct pool **fresh, struct why *why);

/* A read that failed, perhaps only because the writer has moved the bytes. All zeros at first. */
struct reread {
    unsigned tries;
    int64_t deadline;
    uint64_t missing_files, commit;
};

/* After catching up: whether to read again. */
bool follow_is_worth_rereading(struct pool *pool, struct reread *reread);

struct lag {
    uint64_t commits; /* That were seen, and are not shown. */
    int64_t time;     /* Since it last showed all that counted. */
};

struct lag follow_lag(const struct pool *pool);
