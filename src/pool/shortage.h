/* What a pool is running out of, and on which members. */
#pragma once

#include "pool/pool.h"

enum shortage {
    SHORT_OF_NOTHING,
    SHORT_OF_SPACE,
    SHORT_OF_INODES,
    SHORT_OF_JOURNAL, /* Data would fit somewhere, but its records not on a quorum. */
    SHORT_OF_INDEX,   /* The disk under index_dir. That refuses no change, but costs memory. */
};

/* NULL for none. */
const char *shortage_name(enum shortage shortage);

/* It is never none while changes are refused for want of room. */
enum shortage shortage_of_pool(struct pool *pool);
enum shortage shortage_of_member(const struct pool *pool, const struct member *member);
