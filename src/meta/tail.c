#include "meta/tail.h"

#include <errno.h>

#include "base/thread.h"
#include "meta/replay.h"

#define NEWS_AT_ONCE (2 * MIB)

static void look(struct meta *meta, struct tail *tail)
{
    struct survey_plan first = {
        .for_follower = true, .large = meta->thresholds.large_file, .floor = meta->head.number};
    ARRAY(struct survey *) surveys = {0};

    FOR_EACH_MEMBER(member, meta) {
        struct survey *earlier = history_survey_of(&tail->history, member_target(member));
        if (member->site && member_is_active(member))
            ARRAY_PUSH(surveys, earlier ? survey_start_following(earlier, meta->head.number)
                                        : survey_start(member_target(member), &meta->settings.pool,
                                                       meta->key, first));
    }
    mutex_unlock(&meta->lock);
    history_free(&tail->history);
    FOR_EACH_ITEM(survey, surveys)
        (void)history_add(&tail->history, *survey); /* Without one, a member has no vote. */
    mutex_lock(&meta->lock);
    free(surveys.items);
    FOR_EACH_MEMBER(member, meta) {
        bool is_read = history_survey_of(&tail->history, member_target(member));
        if (member->current != is_read) {
            member->current = is_read;
            roster_changed(meta);
        }
    }
}

/* Fills the list, newest first. Returns false if they do not lead back to the head. */
static bool find_chain(const struct meta *meta, const struct history *history,
                       const struct commit_header *newest, place_list *chain)
{
    for (const struct digest *next = &newest->digest; !digest_equal(next, &meta->head.digest);) {
        struct place *commit = map_get(&history->commits, KEY_OF(*next));
        /* A forced epoch may have started the journal afresh, from an earlier state. */
        if (!commit || commit->header.number <= meta->head.number ||
            chain->count == history->commits.count ||
            (commit->header.flags & COMMIT_OPENS && commit->header.flags & COMMIT_FORCED))
            return false;
        ARRAY_PUSH(*chain, commit);
        next = &commit->header.previous;
    }
    return true;
}

static bool holds_head(const struct member *member)
{
    return member->holds_head;
}

static bool will_last(struct meta *meta, const struct place *commit)
{
    bool any = false;

    FOR_EACH_MEMBER(member, meta) {
        member->holds_head = false;
        for (const struct place *copy = commit; copy; copy = copy->twin)
            member->holds_head |= id_equal(&copy->survey->target.member, &member->id) &&
                                  survey_vouches_for(copy->survey, &commit->header.epoch_id);
        any |= member->holds_head;
    }
    return (any && commit->header.flags & COMMIT_FORCED) ||
           roster_has_quorum(meta, commit->header.number, QUORUM_HALF, holds_head);
}

/* From the end of the list, and not the first `skipped`. A log may have been deleted meanwhile. */
static bool read_news(struct history *history, const place_list *chain, size_t skipped,
                      struct news *news)
{
    size_t left = chain->count;
    struct span payload;

    while (left > skipped && news->changes.size < NEWS_AT_ONCE &&
           history_read(history, chain->items[left - 1], &payload) == 0) {
        put_bytes(&news->changes, history->record.changes.data, history->record.changes.size);
        news->last = chain->items[--left]->header;
    }
    news->has_more = left > skipped;
    return left < chain->count;
}

static bool has_later_records(const struct history *history)
{
    FOR_EACH_ITEM(survey, history->surveys)
        if ((*survey)->unsupported)
            return true;
    return false;
}

int tail_poll(struct meta *meta, struct tail *tail, struct news *news)
{
    place_list chain = {0};
    bool found = false;

    if (tail->is_lost)
        return -ESTALE;
    if (!tail->has_backlog)
        look(meta, tail);
    const struct commit_header *newest = history_newest(&tail->history);
    bool is_ahead = newest && commit_compare(newest, &meta->head) > 0;
    tail->newest = is_ahead ? newest->number : meta->head.number;
    tail->is_lost = has_later_records(&tail->history) ||
                    (is_ahead && !find_chain(meta, &tail->history, newest, &chain));
    if (!tail->is_lost && chain.count) {
        /* The quorum goes by the members as they were before it, so the others come first. */
        size_t skipped = chain.count > 1 || !will_last(meta, chain.items[0]);
        mutex_unlock(&meta->lock);
        found = read_news(&tail->history, &chain, skipped, news);
        mutex_lock(&meta->lock);
        news->has_more |= chain.count > 1;
    }
    tail->has_backlog = found && news->last.number < tail->newest;
    free(chain.items);
    return tail->is_lost ? -ESTALE : tail->history.surveys.count ? found : -EIO;
}

void tail_free(struct tail *tail)
{
    history_free(&tail->history);
}

const struct commit_header *tail_safe_head(const struct history *history, const struct stamp *stamp)
{
    const struct commit_header *newest = history_newest(history);
    const struct place *before = map_get(&history->commits, KEY_OF(newest->previous));
    bool is_sure = !before || (stamp && digest_equal(&stamp->until, &newest->digest));

    FOR_EACH_ITEM(survey, history->surveys)
        FOR_EACH_ITEM(place, (*survey)->places)
            is_sure |= place->kind == RECORD_CHECKPOINT_END &&
                       digest_equal(&place->header.digest, &newest->digest);
    return is_sure ? newest : &before->header;
}
