#include "store/store.h"

#include <errno.h>

#include "base/thread.h"
#include "store/read/readahead.h"
#include "store/read/unpackers.h"
#include "store/write/commit.h"
#include "store/write/loose.h"
#include "store/write/reclaim.h"
#include "store/write/sealer.h"

int store_load_codes(struct store *store, struct why *why)
{
    struct scan scan = scan_from(key_numbered(KEY_CODE, store->codes.count + 1), 1);

    while (scan_next(store->meta->index, &scan)) {
        struct code *code;
        if (key_number(&scan.key, 0) != store->codes.count + 1)
            return FAIL(why, -EBADMSG,
                        "a record of the pool's codes is missing; bring back the other backends");
        int error = code_decode(scan.value, &code, why);
        if (error)
            return error;
        ARRAY_PUSH(store->codes, code);
    }
    return 0;
}

int store_open(struct meta *meta, struct store **opened, struct why *why)
{
    struct store *store = *opened = xcalloc(1, sizeof(*store));
    store->meta = meta;
    store->readahead = readahead_new();
    store->unpackers = unpackers_new();
    TAILQ_INIT(&store->unsealed);
    TAILQ_INIT(&store->pins);
    cond_init(&store->progress);
    cond_init(&store->seal_work);
    cond_init(&store->reclaim_work);
    int error = store_load_codes(store, why);
    if (error)
        return error;
    loose_load(store);
    return 0;
}

void store_start(struct store *store)
{
    store->running = true;
    store->threads[0] = thread_start("committer", committer_run, store);
    store->threads[1] = thread_start("reclaimer", reclaimer_run, store);
    for (unsigned i = 0; i < SEALERS; i++)
        store->threads[2 + i] = thread_start("sealer", sealer_run, store);
}

void store_stop(struct store *store)
{
    unpackers_stop(store);
    if (!store->running)
        return;
    store->stopping = true;
    cond_broadcast(&store->meta->dirtied);
    cond_broadcast(&store->seal_work);
    cond_broadcast(&store->reclaim_work);
    cond_broadcast(&store->progress);
    mutex_unlock(&store->meta->lock);
    for (size_t i = 0; i < COUNT_OF(store->threads); i++)
        thread_join(store->threads[i]);
    mutex_lock(&store->meta->lock);
    store->running = false;
}

void store_free(struct store *store)
{
    if (!store)
        return;
    unsealed_free_all(store);
    readahead_free(store->readahead);
    unpackers_free(store->unpackers);
    FOR_EACH_ITEM(code, store->codes)
        code_free(*code);
    free(store->codes.items);
    map_clear(&store->arrangements, free);
    map_clear(&store->layouts, free);
    free(store->doomed.items);
    cond_destroy(&store->progress);
    cond_destroy(&store->seal_work);
    cond_destroy(&store->reclaim_work);
    free(store);
}
