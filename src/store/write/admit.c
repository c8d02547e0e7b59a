#include "store/write/admit.h"

#include <errno.h>

#include "base/thread.h"
#include "store/space/disk_share.h"
#include "store/space/outlook.h"
#include "store/write/commit.h"
#include "store/write/reclaim.h"

/* Deleting a file must always be possible, and this is what it takes. */
#define SMALL_CHANGE (4 * KIB)

static int note_verdict(struct store *store, bool fits)
{
    if (!fits && !store->refused)
        cond_broadcast(&store->meta->news);
    store->refused = !fits;
    return fits ? 0 : -ENOSPC;
}

/* Gets back what was deleted, and sees what other programs have done. */
static int settle(struct store *store)
{
    int error = store_commit(store);

    if (!error)
        error = reclaim_now(store);
    if (!error)
        shares_refresh(store);
    return error;
}

static bool relieve(struct store *store, bool for_journal)
{
    return store->relieve && store->relieve(store->relieve_context, for_journal);
}

int admit_data(struct store *store, uint64_t bytes)
{
    /* Widening needs room to work in, so once most of what is left depends on it, writers help. */
    if (space_free(store) < store->outlook.widening_gain &&
        store->helped_at != store->sealed_bytes) {
        store->helped_at = store->sealed_bytes;
        relieve(store, false);
    }
    while (space_free(store) < bytes) {
        int error = settle(store);
        if (error)
            return error;
        if (space_free(store) < bytes && !relieve(store, false))
            break;
    }
    return note_verdict(store, space_free(store) >= bytes);
}

int admit_append(struct store *store, const struct append *append)
{
    for (;;) {
        int error = store_writable(store);
        space_look(store);
        if (!error)
            error = store->outlook.margin >= 0 ? admit_data(store, append->bytes.size) : -EIO;
        if (error || unsealed_has_room(store, append))
            return error;
        error = unsealed_await_room(store);
        if (error)
            return error;
    }
}

static int make_journal_room(struct store *store, enum journal_use use, uint64_t bytes)
{
    while (space_journal_room(store, use) < bytes) {
        int error = settle(store);
        if (error)
            return error;
        if (space_journal_room(store, use) < bytes && !relieve(store, true) &&
            (use != JOURNAL_FOR_GROWTH || !relieve(store, false)))
            break;
    }
    return space_journal_room(store, use) < bytes ? -ENOSPC : 0;
}

int admit_journal(struct store *store, enum journal_use use, uint64_t bytes)
{
    /* Freeing too shortens the journal while a checkpoint still fits, before it takes the rest. */
    int error = make_journal_room(store, MIN(use, JOURNAL_FOR_CHANGES),
                                  use == JOURNAL_FOR_GROWTH ? METADATA_COST * bytes : bytes);
    if (error == -ENOSPC && use == JOURNAL_FOR_FREEING)
        return bytes <= SMALL_CHANGE || space_journal_room(store, use) >= bytes ? 0 : error;
    return error == -ENOSPC ? note_verdict(store, false) : error;
}
