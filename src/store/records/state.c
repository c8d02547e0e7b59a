#include "store/records/state.h"

#include <errno.h>

#include "meta/journal.h"

int store_writable(struct store *store)
{
    struct meta *meta = store->meta;

    if (meta->stopped && store->running)
        return -EIO;
    if (!meta->writable)
        return -EROFS;
    return journal_has_quorum(meta) && !index_error(meta->index) ? 0 : -EIO;
}
