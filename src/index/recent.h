/*
 * The last small records that were looked up or changed. A request asks for the same few again and
 * again. The last changes wait here, so that the tree can get them after the request's reply.
 */
#pragma once

#include "base/bytes.h"

struct recent;

/* Makes a change in the tree. A NULL value deletes. */
typedef void write_back_fn(void *context, struct span key, const struct span *value);

#define RECENT_MOST_WAITING 32

/* Gets that many small records. Adds any number from the front, if they are new, and returns it. */
typedef size_t add_new_fn(void *context, const struct span *keys, const struct span *values);

/* Any call below but recent_get may call these two. */
struct recent *recent_new(write_back_fn *write_back, add_new_fn *add_new, void *context);
/* Changes that wait are dropped. */
void recent_free(struct recent *recent);

enum recollection {
    RECENT_UNKNOWN,
    RECENT_ABSENT,
    RECENT_PRESENT,
};

/* The value is valid until the next call. */
enum recollection recent_get(struct recent *recent, struct span key, struct span *value);
/* What a lookup has found. Here and below, a NULL value says that there is no such record. */
void recent_add(struct recent *recent, struct span key, const struct span *value);
/* Every change passes through this. */
void recent_change(struct recent *recent, struct span key, const struct span *value);

/* Writes back the changes to keys that start so, which a seek among them needs. */
void recent_write_back(struct recent *recent, struct span prefix);
/* Returns whether more are waiting. */
bool recent_write_back_one(struct recent *recent);
/* Of their keys and values. */
size_t recent_waiting_bytes(const struct recent *recent);
