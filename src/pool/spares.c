#include "pool/spares.h"

#include <string.h>

#include "base/clock.h"

bool member_is_overdue(const struct pool *pool, const struct member *member)
{
    if (member->current || (member->site && !member->faulted) || member->flags & MEMBER_OFFLINE)
        return false;
    return (pool->eager && !pool->patient) ||
           clock_now() - member->away_since >= pool->meta->settings.rebuild_after;
}

struct member *spare_find(const struct pool *pool)
{
    struct member *best = NULL;

    /* The first, unless another is clearly larger. */
    FOR_EACH_MEMBER(member, pool->meta)
        if (member_is_spare(member) && member->site && clock_now() >= member->retry_at &&
            (!best || member->site->space.available / 11 > best->site->space.available / 10))
            best = member;
    return best;
}

bool spare_took_over_from(const struct meta *meta, const struct site *site)
{
    const struct member *last = NULL;

    FOR_EACH_MEMBER(member, meta)
        if (member->recorded && strcmp(member->name, site->settings.name) == 0)
            last = member;
    return last && last->left && last->successor && !(last->flags & MEMBER_LEAVING);
}
