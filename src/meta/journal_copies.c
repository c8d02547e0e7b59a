#include "meta/journal_copies.h"

#include <errno.h>

#include "base/thread.h"
#include "meta/epoch.h"
#include "meta/journal.h"
#include "meta/owner.h"
#include "meta/presence.h"
#include "meta/replay.h"
#include "meta/stream.h"

/* -ENODATA blames the sources, and any other error the member. */
static int copy_file(struct meta *meta, struct member *member, struct history *history,
                     place_list places, const struct journal_name *name)
{
    struct stream stream = stream_new(meta, name);
    int error = 0;

    stream_add_member(&stream, member);
    for (size_t i = 0; !error && !stream.copies.items[0].error && i < places.count; i++) {
        struct span payload;
        mutex_unlock(&meta->lock);
        error = history_read(history, places.items[i], &payload) ? -ENODATA : 0;
        mutex_lock(&meta->lock);
        if (!error)
            stream_put(&stream, payload);
    }
    if (error)
        stream_abandon(&stream);
    else
        stream_publish(&stream);
    error = error ? error : stream.copies.items[0].error;
    stream_free(&stream);
    return error;
}

/* Writes the history to the member, then removes its other journal files. */
static int copy_history(struct meta *meta, struct member *member, struct history *history)
{
    const struct survey *own = history_survey_of(history, member_target(member));
    const struct journal_name *checkpoint = place_file(history->checkpoint.items[0]);
    struct journal_name log =
        journal_name_new(JOURNAL_LOG, meta->epoch.counter, checkpoint->number + 1);

    /* Its own logs are never trusted: a failed sync leaves bytes that only the cache holds. */
    int error = copy_file(meta, member, history, history->chain, &log);
    if (!error && !(own && history_has_checkpoint(history, own)))
        error = copy_file(meta, member, history, history->checkpoint, checkpoint);
    if (!error)
        error = journal_trim(meta, member, checkpoint, &log);
    member->log_size = 0;
    return error;
}

/* Surveys every member that is present, and traces the chain up to now. */
static int gather(struct meta *meta, struct history *history)
{
    ARRAY(struct survey *) surveys = {0};
    struct digest head = meta->head.digest;

    FOR_EACH_MEMBER(member, meta)
        if (member->site)
            ARRAY_PUSH(surveys, survey_start(member_target(member), &meta->settings.pool, meta->key,
                                             (struct survey_plan){.for_writer = true}));
    mutex_unlock(&meta->lock);
    FOR_EACH_ITEM(survey, surveys)
        (void)history_add(history, *survey); /* The callers look for the ones that they need. */
    int error = history_trace(history, &head);
    mutex_lock(&meta->lock);
    free(surveys.items);
    return error;
}

static int rejoin(struct meta *meta, struct member *member)
{
    journal_take_turn(meta);
    bool kept_up = member->following;
    if (kept_up) {
        member->following = false;
        member->current = true;
        journal_flush_backlogs(meta);
    }
    journal_end_turn(meta);
    if (!kept_up || !member->current)
        return -EAGAIN;
    member->faulted = false;
    member->awaited_until = 0;
    member->needs_inventory = true;
    roster_changed(meta);
    cond_signal(&meta->dirtied);
    return 0;
}

int journal_copy_catch_up(struct meta *meta, struct member *member)
{
    struct history history = {0};
    int error = owner_check(meta, member);

    if (!error) {
        member->following = true;
        int traced = gather(meta, &history);
        const struct survey *own = history_survey_of(&history, member_target(member));
        error = own ? epoch_judge(meta, &history, own) : -EIO;
        error = error ? error : traced;
    }
    if (!error)
        error = owner_claim(meta, member);
    if (!error)
        error = journal_trim(meta, member, NULL, NULL);
    if (!error)
        error = copy_history(meta, member, &history);
    history_free(&history);
    if (!error)
        return rejoin(meta, member);

    member_drop_backlog(member);
    if (error == -ENODATA)
        meta->checkpoint.wanted = true; /* The index can still replace what every copy has lost. */
    else if (!meta->stopped)
        member_fail(meta, member, error);
    return error;
}

void journal_copies_verify(struct meta *meta,
                           void (*report)(struct member *member, enum copy_grade grade,
                                          void *context),
                           void *context)
{
    struct history history = {0};

    /* Later commits go to new logs, so a write in progress is not taken for a torn one. */
    journal_take_turn(meta);
    journal_rotate(meta);
    journal_end_turn(meta);
    uint64_t until = meta->head.number;
    int error = gather(meta, &history);
    FOR_EACH_MEMBER(member, meta) {
        const struct survey *survey = history_survey_of(&history, member_target(member));
        if (!survey || !member->current)
            continue;
        enum copy_grade grade = error ? COPY_DAMAGED : history_grade(&history, survey, until);
        if (grade != COPY_WHOLE)
            report(member, grade, context);
    }
    history_free(&history);
}
