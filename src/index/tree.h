/*
 * Keys and values in order, in SQLite's B-trees over a run of pages. A failure is sticky: later
 * updates do nothing, and lookups find nothing. What a lookup gives is valid until the next call.
 */
#pragma once

#include "index/key.h"
#include "index/pages.h"

struct tree;

/* `journalled_bytes` is what tree_journalled_bytes gave when the pages were flushed. */
struct tree *tree_open(struct pages *pages, uint64_t journalled_bytes);
/* Changes since the last flush are dropped. Takes NULL. */
void tree_close(struct tree *tree);
int tree_error(const struct tree *tree);

bool tree_get(struct tree *tree, struct span key, struct span *value);
void tree_put(struct tree *tree, struct span key, struct span value);
void tree_delete(struct tree *tree, struct span key);

enum seek {
    SEEK_AT_OR_AFTER,
    SEEK_AFTER,
    SEEK_AT_OR_BEFORE,
    SEEKS
};

/*
 * Journalled and derived keys are apart, and a seek stays among those of its own sort. What it
 * finds may be out of date, unless it shares the first `prefix` bytes.
 */
bool tree_seek(struct tree *tree, enum seek how, struct span from, size_t prefix, struct span *key,
               struct span *value);

/* As index_tidy. */
bool tree_tidy(struct tree *tree);
/* Makes the pages hold every change so far. */
void tree_flush(struct tree *tree);
/* What the journalled records take in a checkpoint. Exact after a flush. */
uint64_t tree_journalled_bytes(const struct tree *tree);
