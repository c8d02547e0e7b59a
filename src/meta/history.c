#include "meta/history.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#define NAME_PREFIX "history-"
#define NAME_DIGITS 8

static struct key part_key(const struct journal_name *file, uint64_t offset)
{
    return key_named(KEY_POOL, offset, file->text);
}

static void link_place(struct history *history, struct place *place)
{
    if (place->kind == RECORD_COMMIT) {
        place->twin = map_put(&history->commits, KEY_OF(place->header.digest), place);
    } else {
        struct key key = part_key(place_file(place), place->offset);
        place->twin = map_put(&history->parts, key_span(&key), place);
    }
}

int history_add(struct history *history, struct survey *survey)
{
    int error = job_wait(&survey->job);

    if (error) {
        job_drop(&survey->job);
        return error;
    }
    ARRAY_PUSH(history->surveys, survey);
    history->skimmed |= survey->skipped_parts || survey->skipped_commits;
    history->floor = survey->skipped_commits ? survey->plan.floor : history->floor;
    FOR_EACH_ITEM(place, survey->places)
        link_place(history, place);
    return 0;
}

void history_free(struct history *history)
{
    FOR_EACH_ITEM(survey, history->surveys)
        job_drop(&(*survey)->job);
    free(history->surveys.items);
    map_clear(&history->commits, NULL);
    map_clear(&history->parts, NULL);
    free(history->checkpoint.items);
    free(history->chain.items);
    blob_drop(history->window.bytes);
    buffer_free(&history->decrypted);
    *history = (struct history){0};
}

struct survey *history_survey_of(const struct history *history, struct target target)
{
    FOR_EACH_ITEM(survey, history->surveys)
        if ((*survey)->target.backend == target.backend &&
            id_equal(&(*survey)->target.member, &target.member))
            return *survey;
    return NULL;
}

struct history_name history_name_of(const struct commit_header *last)
{
    struct history_name name;

    snprintf(name.text, sizeof(name.text), NAME_PREFIX "%.*s", NAME_DIGITS,
             id_format(&last->epoch_id).text);
    return name;
}

bool history_is_name(const char *text)
{
    size_t prefix = strlen(NAME_PREFIX);

    return strlen(text) == prefix + NAME_DIGITS && strncmp(text, NAME_PREFIX, prefix) == 0 &&
           hex_parse(text + prefix, NAME_DIGITS, &(uint64_t){0});
}

const struct commit_header *history_find(const struct history *history, const char *name)
{
    const struct commit_header *newest = NULL;

    FOR_EACH_ITEM(survey, history->surveys)
        FOR_EACH_ITEM(place, (*survey)->places)
            if (place->kind != RECORD_CHECKPOINT_PART &&
                (!newest || commit_compare(&place->header, newest) > 0) &&
                (!name || strcmp(history_name_of(&place->header).text, name) == 0))
                newest = &place->header;
    return newest;
}

const struct commit_header *history_newest(const struct history *history)
{
    return history_find(history, NULL);
}

struct journal_name history_vanished_file(const struct history *history)
{
    struct journal_name last = {0};

    FOR_EACH_ITEM(survey, history->surveys)
        FOR_EACH_ITEM(file, (*survey)->files)
            if (file->vanished && strcmp(file->name.text, last.text) > 0)
                last = file->name;
    return last;
}

/* Fills history->checkpoint, if the copies of this checkpoint have every part between them. */
static bool assemble(struct history *history, const struct place *end)
{
    history->checkpoint.count = 0;
    for (uint64_t offset = 0; offset <= end->offset;) {
        struct key key = part_key(place_file(end), offset);
        struct place *part = map_get(&history->parts, key_span(&key));
        if (!part)
            return false;
        ARRAY_PUSH(history->checkpoint, part);
        if (part->kind == RECORD_CHECKPOINT_END)
            return true;
        offset += part->size;
    }
    return false;
}

static int newest_first(const void *a, const void *b)
{
    return commit_compare(&(*(struct place *const *)b)->header,
                          &(*(struct place *const *)a)->header);
}

static place_list places_newest_first(const struct history *history, enum record_kind kind)
{
    place_list found = {0};

    FOR_EACH_ITEM(survey, history->surveys)
        FOR_EACH_ITEM(place, (*survey)->places)
            if (place->kind == kind && !place->twin)
                ARRAY_PUSH(found, place);
    ARRAY_SORT(found, newest_first);
    return found;
}

/* Fills history->chain with the commits after `begin` up to `head`, if none is missing. */
static bool follow(struct history *history, const struct digest *head, uint64_t begin)
{
    struct place *commit = map_get(&history->commits, KEY_OF(*head));

    history->chain.count = 0;
    while (commit && commit->header.number > begin) {
        uint64_t number = commit->header.number;
        ARRAY_PUSH(history->chain, commit);
        if (number == begin + 1) {
            for (size_t low = 0, high = history->chain.count - 1; low < high; low++, high--) {
                commit = history->chain.items[low];
                history->chain.items[low] = history->chain.items[high];
                history->chain.items[high] = commit;
            }
            return true;
        }
        commit = map_get(&history->commits, KEY_OF(commit->header.previous));
        if (commit && commit->header.number != number - 1)
            break;
    }
    history->chain.count = 0;
    return false;
}

static bool chain_holds(const struct history *history, const struct commit_header *commit)
{
    if (!history->chain.count)
        return false;
    uint64_t nth = commit->number - history->chain.items[0]->header.number;
    return nth < history->chain.count &&
           digest_equal(&history->chain.items[nth]->header.digest, &commit->digest);
}

static bool leads_to(struct history *history, const struct place *end, const struct digest *head)
{
    uint64_t begin = place_file(end)->number;
    bool spanned = begin >= history->floor;

    FOR_EACH_ITEM(survey, history->surveys)
        spanned = spanned || survey_spans(*survey, begin, history->floor);
    return spanned && follow(history, head, MAX(begin, history->floor)) &&
           (end->header.number <= history->floor || chain_holds(history, &end->header));
}

bool history_follows_on(const struct history *history, const struct stamp *stamp)
{
    if (!history->chain.count)
        return false;
    const struct commit_header *first = &history->chain.items[0]->header;
    bool reached = digest_equal(&first->previous, &stamp->until);

    FOR_EACH_ITEM(commit, history->chain) {
        const struct commit_header *header = &(*commit)->header;
        /* It may have started the journal afresh, from an earlier state than it follows. */
        if (header->number > stamp->from && header->flags & COMMIT_OPENS &&
            header->flags & COMMIT_FORCED)
            return false;
        reached |= digest_equal(&header->digest, &stamp->until);
    }
    return reached && first->number <= stamp->from + 1;
}

int history_trace(struct history *history, const struct digest *head)
{
    place_list ends = places_newest_first(history, RECORD_CHECKPOINT_END);
    bool found = false;

    FOR_EACH_ITEM(end, ends)
        found = found || (leads_to(history, *end, head) && assemble(history, *end));
    free(ends.items);
    return found ? 0 : -ENODATA;
}

bool history_is_whole(const struct history *history, const struct digest *head)
{
    struct history trial = {.surveys = history->surveys,
                            .commits = history->commits,
                            .parts = history->parts,
                            .floor = history->floor};
    bool whole = history_trace(&trial, head) == 0;

    free(trial.checkpoint.items);
    free(trial.chain.items);
    return whole;
}

int history_trace_to_gap(struct history *history)
{
    place_list ends = places_newest_first(history, RECORD_CHECKPOINT_END);
    place_list heads = places_newest_first(history, RECORD_COMMIT);
    const struct place *chosen = NULL;

    FOR_EACH_ITEM(end, ends)
        if (!chosen && assemble(history, *end))
            chosen = *end;
    history->chain.count = 0;
    FOR_EACH_ITEM(head, heads) {
        if (!chosen || (follow(history, &(*head)->header.digest, place_file(chosen)->number) &&
                        ((*head)->header.number < chosen->header.number ||
                         chain_holds(history, &chosen->header))))
            break;
        history->chain.count = 0;
    }
    free(ends.items);
    free(heads.items);
    return chosen ? 0 : -ENODATA;
}

static size_t count_missing(place_list places, size_t count, const struct survey *survey)
{
    size_t missing = 0;

    for (size_t i = 0; i < count; i++) {
        const struct place *copy = places.items[i];
        while (copy && copy->survey != survey)
            copy = copy->twin;
        missing += !copy;
    }
    return missing;
}

static bool is_traced_checkpoint(const struct history *history, const struct journal_name *name)
{
    return strcmp(name->text, place_file(history->checkpoint.items[0])->text) == 0;
}

bool history_has_checkpoint(const struct history *history, const struct survey *survey)
{
    FOR_EACH_ITEM(file, survey->files)
        if (is_traced_checkpoint(history, &file->name) && (file->damaged || file->torn))
            return false;
    return count_missing(history->checkpoint, history->checkpoint.count, survey) == 0;
}

enum copy_grade history_grade(const struct history *history, const struct survey *survey,
                              uint64_t until)
{
    bool has_checkpoint = history_has_checkpoint(history, survey), rough = false;
    size_t commits = history->chain.count;

    FOR_EACH_ITEM(file, survey->files) {
        bool traced = is_traced_checkpoint(history, &file->name);
        if (file->name.kind == JOURNAL_LOG && file->name.number > until)
            continue;
        if (file->damaged || (traced && !has_checkpoint))
            return COPY_DAMAGED;
        rough |= file->torn || (file->name.kind != JOURNAL_LOG && !traced);
    }
    uint64_t begin = place_file(history->checkpoint.items[0])->number;
    if (!commits || count_missing(history->chain, commits - 1, survey) ||
        !survey_spans(survey, begin, history->floor))
        return COPY_BEHIND;
    rough |= history->floor && survey_has_overlap(survey);
    /* A crash may come after a checkpoint was published on some backends and before the rest. */
    FOR_EACH_ITEM(place, survey->places) {
        has_checkpoint |= place->kind == RECORD_CHECKPOINT_END && rough;
        rough |= place->kind == RECORD_COMMIT && place_file(place)->number <= until &&
                 place->header.number > MAX(begin, history->floor) &&
                 !chain_holds(history, &place->header);
    }
    if (!has_checkpoint)
        return COPY_BEHIND;
    return rough || count_missing(history->chain, commits, survey) ? COPY_ROUGH : COPY_WHOLE;
}
