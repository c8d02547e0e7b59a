/* Puts and deletes that will be one commit. Only the last change to a key is kept. */
#pragma once

#include "base/map.h"
#include "index/index.h"

/* All zeros is the empty batch. */
struct batch {
    struct map changes;
    size_t bytes; /* When encoded. */
};

/* A NULL value is a delete. */
void batch_add(struct batch *batch, struct span key, const struct span *value);
/* Adds the changes of a later batch, and empties that. */
void batch_absorb(struct batch *batch, struct batch *later);
/* Its bytes, or more if its changes are small: encoding it holds the lock for a time like that. */
size_t batch_weight(const struct batch *batch);
void batch_encode(const struct batch *batch, struct buffer *out);
/* In key order. The value is NULL for a key that is deleted. */
void batch_each(const struct batch *batch,
                void (*visit)(struct span key, const struct span *value, void *context),
                void *context);
void batch_apply(const struct batch *batch, struct index *index);
void batch_clear(struct batch *batch);

/* One change, as commits and checkpoints hold it. */
void change_encode(struct buffer *out, struct span key, const struct span *value);

/*
 * Applies encoded changes, which are not trusted. `before`, unless NULL, gets the value that each
 * key with derivatives had before its first change. Returns -EBADMSG, or -EPROTONOSUPPORT for a
 * kind of change that a later version added.
 */
int changes_apply(struct index *index, struct span changes, struct batch *before);
/* Visits them in order, as batch_each does, with the same errors. */
int changes_each(struct span changes,
                 void (*visit)(struct span key, const struct span *value, void *context),
                 void *context);
