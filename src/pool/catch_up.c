#include "pool/catch_up.h"

#include <errno.h>

#include "base/clock.h"
#include "fs/take_in.h"
#include "store/records.h"

#define COUNTING_SLICE (5 * MILLISECOND)

int pool_catch_up(struct pool *pool, stale_list *stale)
{
    struct tail *tail = &pool->follow.tail;
    int64_t started_at = clock_now();
    uint64_t goal = 0;
    int result;

    tail->is_lost |= index_error(pool->meta->index) != 0;
    for (bool more = true; more;) {
        struct news news = {0};
        result = tail_poll(pool->meta, tail, &news);
        goal = goal ? goal : tail->newest; /* A busy writer always has more. */
        if (result > 0 && fs_take_in(pool->fs, &news, stale)) {
            tail->is_lost = true;
            result = -ESTALE;
        }
        more = result > 0 && news.has_more && pool->meta->head.number < goal && !pool->stopping;
        buffer_free(&news.changes);
    }
    if (result >= 0 && pool->meta->head.number >= goal)
        pool->follow.level_at = started_at;
    liveness_count_until(pool->store, clock_now() + COUNTING_SLICE);
    return MIN(result, 0);
}
