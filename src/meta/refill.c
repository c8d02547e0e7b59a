#include "meta/refill.h"

#include "base/clock.h"
#include "meta/replay.h"

static int replay_journal(struct meta *meta, uint64_t large)
{
    ARRAY(struct survey *) surveys = {0};
    struct history history = {0};

    /* No probe is applied meanwhile, so one that has come back is looked for at home. */
    FOR_EACH_MEMBER(member, meta) {
        const struct site *site = member->site ? member->site : member_home(meta, member);
        if (site && member_is_active(member) && !(member->flags & MEMBER_OFFLINE))
            ARRAY_PUSH(surveys, survey_start((struct target){site->backend, member->id},
                                             &meta->settings.pool, meta->key,
                                             (struct survey_plan){.for_writer = meta->writable,
                                                                  .for_follower = meta->follows,
                                                                  .large = large}));
    }
    FOR_EACH_ITEM(survey, surveys)
        (void)history_add(&history, *survey); /* Any one will do. */
    free(surveys.items);
    int error = history_trace(&history, &meta->head.digest);
    if (!error)
        error = replay_all(&history, meta->index, (struct progress){0});
    history_free(&history);
    return error;
}

int refill_records(struct meta *meta)
{
    /* A follower's commit may be gone from the journal, and it is opened afresh instead. */
    int64_t deadline = meta->follows ? 0 : clock_now() + settings_longest_wait(&meta->settings);
    int error = replay_journal(meta, meta->thresholds.large_file);
    struct buffer scratch = {0};
    struct record attempted;

    /* A checkpoint may just have replaced the files, or the backends may all be away. */
    for (unsigned tries = 0;
         error && !index_error(meta->index) && (!tries || clock_now() < deadline); tries++) {
        clock_sleep(tries ? MIN(meta->tick, SECOND) : 0);
        index_empty(meta->index);
        error = replay_journal(meta, 0);
    }
    if (error && !index_error(meta->index)) {
        struct why why;
        why_set(&why, "the index is damaged, and the journal cannot be read to make it again; "
                      "bring back the backends, then mount again");
        meta_stop(meta, &why);
    }
    if (!error && meta->attempted &&
        record_unseal(blob_span(meta->attempted), meta->key, (struct record_place){0}, &attempted,
                      &scratch))
        error = changes_apply(meta->index, attempted.changes, NULL);
    buffer_free(&scratch);
    if (error)
        return error;
    batch_apply(&meta->frozen, meta->index);
    batch_apply(&meta->pending, meta->index);
    batch_apply(&meta->unwritten, meta->index);
    return index_error(meta->index);
}
