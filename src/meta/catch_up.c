#include "meta/catch_up.h"

#include "backend/request.h"
#include "meta/journal.h"
#include "meta/journal_copies.h"
#include "meta/owner.h"
#include "meta/replay.h"

/* A copy may lack the last commit, and its own last one may be in a cache only. */
struct ending {
    struct blob *commits[2];
    const struct place *places[2];
};

static struct ending read_ending(struct history *history)
{
    struct ending ending = {0};
    struct span commit;

    for (size_t back = 1; back <= MIN(2, history->chain.count); back++) {
        ending.places[2 - back] = history->chain.items[history->chain.count - back];
        if (history_read(history, ending.places[2 - back], &commit) == 0)
            ending.commits[2 - back] = blob_copy(commit);
    }
    return ending;
}

static void send_from(struct member *member, const struct ending *ending, size_t first)
{
    for (size_t i = first; ending->commits[1] && i < 2; i++)
        if (ending->commits[i])
            ARRAY_PUSH(member->backlog, blob_hold(ending->commits[i]));
    member->current = ending->commits[1];
}

static void flush_backlogs(struct meta *meta)
{
    journal_take_turn(meta);
    journal_flush_backlogs(meta);
    journal_end_turn(meta);
}

static bool is_left_behind(const struct member *member)
{
    return member->claimed && member->site && !member->current && !member->faulted;
}

/* What a write that ran out of room left there is often all the room that can be had. */
static void cut_torn_ends(struct meta *meta, const struct survey *survey)
{
    FOR_EACH_ITEM(file, survey->files)
        if (file->name.kind == JOURNAL_LOG && !file->damaged && !file->end_unreadable)
            (void)meta_finish(meta,
                              request_truncate(survey->target, journal_path_of(&file->name).text,
                                               file->end, owner_note(meta).text));
}

/* Its last commit is written again where it lies, with the same bytes. */
static void go_on_in_place(struct member *member, const struct survey *survey,
                           const struct ending *ending)
{
    for (size_t i = 2; i-- > 0 && ending->commits[i];)
        for (const struct place *copy = ending->places[i]; copy; copy = copy->twin)
            if (copy->survey == survey &&
                copy->offset + copy->size == survey->files.items[copy->file].end) {
                member->log = *place_file(copy);
                member->log_size = member->log_padded = copy->offset;
                member->log_is_inherited = true;
                send_from(member, ending, i);
                return;
            }
}

void catch_up_members(struct meta *meta, struct history *history, bool after_takeover)
{
    struct ending ending = read_ending(history);

    FOR_EACH_MEMBER(member, meta) {
        member->current = false;
        if (member->claimed && member->grade == COPY_WHOLE)
            send_from(member, &ending, 1);
    }
    /* A fresh copy of a large journal would hold up the mount. The next checkpoint is as good. */
    FOR_EACH_MEMBER(member, meta)
        if (history->skimmed && member->claimed && member->grade == COPY_ROUGH) {
            send_from(member, &ending, 0);
            meta->checkpoint.wanted = true;
        }
    flush_backlogs(meta);
    bool can_wait = history->skimmed &&
                    roster_has_quorum(meta, meta->head.number, QUORUM_MAJORITY, member_is_current);
    /* A full disk has no room for a fresh copy. Any other failure is left to upkeep. */
    FOR_EACH_MEMBER(member, meta)
        if (is_left_behind(member) && !can_wait &&
            error_is_full(journal_copy_catch_up(meta, member)) && member->grade == COPY_ROUGH &&
            member->site) {
            send_from(member, &ending, 0);
            meta->checkpoint.wanted = true;
        }
    flush_backlogs(meta);
    FOR_EACH_MEMBER(member, meta) {
        const struct survey *survey = history_survey_of(history, member_target(member));
        if (after_takeover || !is_left_behind(member) || !survey || member->grade > COPY_ROUGH)
            continue;
        cut_torn_ends(meta, survey);
        go_on_in_place(member, survey, &ending);
        meta->checkpoint.wanted = true;
    }
    flush_backlogs(meta);
    blob_drop(ending.commits[0]);
    blob_drop(ending.commits[1]);
}
