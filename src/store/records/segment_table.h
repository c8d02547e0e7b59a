/* The segments' records in the metadata. Saving one keeps the totals of layout.h in step. */
#pragma once

#include "store/records/state.h"

/* Returns false if there is no such record, or if it makes no sense. */
bool segment_get(struct store *store, uint64_t id, struct segment *segment);
/* The first good record after the one numbered `after`. */
bool segment_next(struct store *store, uint64_t after, struct segment *segment);

/* `early` puts it in the frozen commit, which is waiting for it. */
void segment_save(struct store *store, const struct segment *segment, bool early);
void segment_delete(struct store *store, const struct segment *segment);

/* Sets one shard's state, if that member still holds it. */
void segment_mark(struct store *store, uint64_t id, unsigned shard, uint32_t member,
                  enum shard_state state);

/* Adds what follows from a record, or with a sign of -1 takes it away: its keys, and its totals. */
void segment_derive(struct store *store, const struct key *key, struct span value, int sign,
                    bool with_totals);

/* Walks those shorter than SHORT_SEGMENT, by rising length. */
#define SHORT_SEGMENT (SEGMENT_LIMIT / 2)
struct scan short_segment_scan(void);
bool short_segment_next(struct store *store, struct scan *scan, struct segment *segment);

uint64_t segment_new_id(struct store *store);
