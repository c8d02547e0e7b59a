/* The sealed parts of a range of a file, looked up under the lock to be read without it. */
#pragma once

#include "fs/extent.h"
#include "store/read.h"

struct slice {
    struct extent extent;
    struct hold *hold; /* NULL if the segment has no such bytes. */
};

/* All zeros is the empty one. */
struct gathering {
    ARRAY(struct slice) slices;
    ARRAY(struct hold *) holds;
};

void gathering_add(struct fs *fs, struct gathering *gathering, struct extent extent,
                   enum hold_purpose purpose);
/* Starts all the reads. Needs no lock. */
void gathering_fetch(struct gathering *gathering);
void gathering_release(struct gathering *gathering);
