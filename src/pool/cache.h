/* Keeping the index as a cache: refilling it when it is damaged, and saving it for the next mount.
 */
#pragma once

#include "pool/pool.h"

/* Once the index is loaded, and before any change. `is_saved` says that it is just as it was saved.
 */
void cache_begin(struct pool *pool, bool is_saved);
void cache_end(struct pool *pool);

/* For an index that is wrong although its pages are good: refills it, and counts its totals again.
 */
void cache_condemn(struct pool *pool);

/* Saves it if it has changed and can be saved. Returns whether there is a saved one. Waits. */
bool cache_save(struct pool *pool);
/* The same, if a mount after a crash would otherwise be slow. */
void cache_save_if_due(struct pool *pool);

/* Takes the lock itself. Lets the next opening of this pool have the saved index. */
void cache_give_way(struct pool *pool);
