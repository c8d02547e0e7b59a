#include "meta/fence.h"

#include <errno.h>

#include "meta/presence.h"

static bool has_news(const struct history *history, const struct survey *end)
{
    FOR_EACH_ITEM(place, end->places)
        if (!map_get(&history->commits, KEY_OF(place->header.digest)))
            return true;
    return false;
}

static bool journal_has_grown(struct meta *meta, struct history *history)
{
    ARRAY(struct survey *) ends = {0};
    bool grown = false;

    FOR_EACH_ITEM(survey, history->surveys)
        ARRAY_PUSH(ends, survey_start_after(*survey));
    FOR_EACH_ITEM(end, ends) {
        int error = meta_await(meta, &(*end)->job);
        struct member *member = roster_find(meta, &(*end)->target.member);
        grown |= !error && has_news(history, *end);
        if (member && member_target(member).backend == (*end)->target.backend &&
            (error || survey_may_miss_commits(*end)))
            member->has_journal = false;
        job_drop(&(*end)->job);
    }
    free(ends.items);
    return grown;
}

int fence_check_vacant(struct meta *meta, struct history *history, const struct last_owner *last,
                       struct why *why)
{
    if (last->whereabouts == OWNER_ELSEWHERE)
        return FAIL(why, -EBUSY,
                    "the pool is in use on the host %s; unmount it there, or if that "
                    "host is down, use --takeover (mount: -o takeover)",
                    last->host);
    /* A command on an unmounted pool runs no probes, and neither answers the first release. */
    if (last->whereabouts == OWNER_DOUBTFUL &&
        (owner_answers(meta, last) || journal_has_grown(meta, history)))
        return FAIL(why, -EBUSY,
                    "the pool is in use on the host %s, which has this machine's identity (a "
                    "container or a clone); unmount it there, or to stop it writing, use "
                    "--takeover (mount: -o takeover)",
                    last->host);
    return 0;
}

int fence_raise(struct meta *meta, struct history *history, struct why *why)
{
    FOR_EACH_MEMBER(member, meta) {
        int error = member->site && member_is_active(member) && !meta->stopped
                        ? owner_claim(meta, member)
                        : 0;
        if (error)
            member_fail(meta, member, error);
    }
    if (!meta->stopped && journal_has_grown(meta, history))
        return FAIL(why, -EAGAIN, "another host keeps writing to the pool; stop it first");
    return 0;
}
