/* Puts and deletes that will be one commit. Only the last change to a key is kept. */
#pragma once

#include "base/map.h"
#include "meta/index.h"

/* All zeros is the empty batch. */
struct batch {
    struct map changes;
    size_t bytes; /* When encoded. */
};

/* A NULL value is a delete. */
void batch_add(struct batch *batch, struct span key, const struct span *value);
/* Adds the changes of a later batch, and empties that. */
void batch_absorb(struct batch *batch, struct batch *later);
void batch_encode(const struct batch *batch, struct buffer *out);
void batch_clear(struct batch *batch);

/* One change, as commits and checkpoints hold it. */
void change_encode(struct buffer *out, struct span key, const struct span *value);

/*
 * Applies encoded changes, which are not trusted. `ascending` is a hint that the keys rise.
 * Returns -EBADMSG, or -EPROTONOSUPPORT for a kind of change that a later version added.
 */
int changes_apply(struct index *index, struct span changes, bool ascending);
