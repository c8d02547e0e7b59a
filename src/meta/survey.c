#include "meta/survey.h"

#include <errno.h>
#include <string.h>

#include "backend/file.h"
#include "backend/label.h"
#include "backend/owner_note.h"
#include "base/text.h"

#define CHECKPOINT_TAIL 256 /* More than the frame of its end. */
#define LARGEST_SEALED_FRAME                                                                       \
    (1024 * MIB)                  /* Writers are held back long before a commit has that.          \
                                   */
#define FIRST_LOG_TAIL (16 * KIB) /* The last commit of a log is mostly small. */

struct file_survey {
    struct frame_scan scan;
    struct survey *survey;
    const struct journal_name *name;
    uint64_t end;
};

static bool note_record(struct frame_scan *scan, uint64_t offset, struct span payload)
{
    struct file_survey *file = (struct file_survey *)scan;
    struct survey *survey = file->survey;
    struct record record;

    struct buffer scratch = {0};
    bool is_sound = record_unseal(
        payload, survey->key, (struct record_place){file->name->text, offset}, &record, &scratch);
    buffer_free(&scratch);
    survey->unsupported |= (is_sound || !survey->key) && record_is_from_later_version(payload);
    if (!is_sound || (record.kind == RECORD_COMMIT) != (file->name->kind == JOURNAL_LOG) ||
        (record.kind != RECORD_CHECKPOINT_PART && !id_equal(&record.header.pool, &survey->pool)))
        return false;
    survey->commits += record.kind == RECORD_COMMIT;
    file->end = offset + FRAME_HEADER_SIZE + payload.size;
    ARRAY_PUSH(survey->places, (struct place){.survey = survey,
                                              .file = (unsigned)survey->files.count,
                                              .kind = record.kind,
                                              .offset = offset,
                                              .size = FRAME_HEADER_SIZE + payload.size,
                                              .header = record.header});
    return true;
}

static uint64_t end_seen_by(const struct survey *survey, const struct journal_name *name)
{
    FOR_EACH_ITEM(file, survey->files)
        if (strcmp(file->name.text, name->text) == 0)
            return file->end;
    return 0;
}

/* Leaves one place for the parts, and the end. One without its end has no place. */
static void stand_in_for_parts(struct survey *survey, size_t first, struct file_survey *file)
{
    struct place end = survey->places.count > first ? survey->places.items[survey->places.count - 1]
                                                    : (struct place){0};

    survey->places.count = first;
    survey->skipped_parts = true;
    file->scan.damaged |= end.kind != RECORD_CHECKPOINT_END;
    if (end.kind != RECORD_CHECKPOINT_END)
        return;
    ARRAY_PUSH(survey->places, (struct place){.survey = survey,
                                              .file = end.file,
                                              .kind = RECORD_CHECKPOINT_PART,
                                              .size = end.offset,
                                              .unread = true});
    ARRAY_PUSH(survey->places, end);
}

/* Judging a commit that opens an epoch takes the one before it too (invariant 11). */
static bool reaches_floor(const struct survey *survey, size_t first)
{
    if (survey->places.count == first)
        return false;
    const struct commit_header *earliest = &survey->places.items[first].header;
    return earliest->number <= survey->plan.floor + 1 &&
           (survey->places.count > first + 1 || !(earliest->flags & COMMIT_OPENS));
}

/* Of a large file, it reads more and more of the end, until that holds what the plan asks for. */
static int scan_file(struct survey *survey, const struct journal_name *name,
                     struct file_survey *file)
{
    const struct survey_plan *plan = &survey->plan;
    const struct file_survey blank = *file;
    size_t first = survey->places.count, commits = survey->commits;
    bool is_log = name->kind == JOURNAL_LOG;
    uint64_t tail = !plan->large  ? 0
                    : !is_log     ? CHECKPOINT_TAIL
                    : plan->floor ? MIN(FIRST_LOG_TAIL, plan->large)
                                  : 0;

    for (;; tail *= 4) {
        file->scan.tail = tail;
        file->scan.large = plan->large;
        file->scan.largest = survey->key ? LARGEST_SEALED_FRAME : 0;
        int error = frames_scan(&survey->job, name, &file->scan);
        if (error || file->scan.from == blank.scan.from)
            return error;
        if (!is_log) {
            stand_in_for_parts(survey, first, file);
            return 0;
        }
        if (reaches_floor(survey, first)) {
            survey->skipped_commits = true;
            return 0;
        }
        *file = blank;
        survey->places.count = first;
        survey->commits = commits;
    }
}

static int survey_file(struct survey *survey, const struct journal_name *name)
{
    struct file_survey file = {.scan.visit = note_record, .survey = survey, .name = name};
    size_t before = survey->places.count;
    bool skipped =
        name->kind == JOURNAL_TEMPORARY || (survey->earlier && name->kind != JOURNAL_LOG);

    file.end = file.scan.from = survey->earlier ? end_seen_by(survey->earlier, name) : 0;
    file.scan.stops_at_zeros = survey->earlier && survey->plan.for_follower;
    int error = skipped ? 0 : scan_file(survey, name, &file);
    uint64_t last = survey->places.count > before
                        ? survey->places.items[survey->places.count - 1].header.number
                        : 0;
    ARRAY_PUSH(survey->files,
               (struct surveyed_file){*name, file.scan.damaged || error, file.scan.torn,
                                      error || (file.scan.unreadable && file.scan.torn),
                                      error == -ENOENT || error == -ESTALE, file.end, last});
    /* One file that cannot be read is damage. It is an error only if the member is gone. */
    if (file.scan.damaged && !error)
        error = -EIO;
    error = label_blame(&survey->job, error);
    return error == -ENODEV || error == -ETIMEDOUT ? error : 0;
}

/* A writer removes the notes that it finds, and opening one reaches the server. */
static bool may_have_writer(struct job *job)
{
    disk_listing listing = {0};
    bool may = directory_list(job, OWNER_DIRECTORY, &listing) != 0;

    FOR_EACH_ITEM(entry, listing) {
        char *path = xasprintf(OWNER_DIRECTORY "/%s", entry->name);
        int file = strstr(entry->name, NOTE_LIVE) ? -EBUSY : file_open(job, path, DISK_READ);
        may |= file < 0 || file_close(job, file, 0);
        free(path);
    }
    disk_listing_free(&listing);
    return may;
}

static int list_journal(struct survey *survey, disk_listing *listing)
{
    struct job *job = &survey->job;

    if (survey->plan.for_follower)
        return directory_list(job, JOURNAL_DIRECTORY, listing);
    /* The journal first, so that its listing never stays in a cache longer than that of the notes.
     */
    if (!survey->plan.for_writer && directory_list(job, JOURNAL_DIRECTORY, listing) == 0 &&
        !may_have_writer(job))
        return 0;
    disk_listing_free(listing);
    /* A copy that cannot be written is still worth reading. A writer's claim on it will fail. */
    (void)directory_refresh(job, OWNER_DIRECTORY);
    int error = directory_refresh(job, JOURNAL_DIRECTORY);
    error = error && survey->earlier ? error : directory_list(job, JOURNAL_DIRECTORY, listing);
    /* Or this listing would stay in the cache without one of the notes, and mislead a reader. */
    (void)directory_refresh(job, JOURNAL_DIRECTORY);
    return error;
}

/* A listing may come from a cache, but opening a file reaches the server. */
static void find_notes(struct survey *survey)
{
    static const char *const endings[] = {NOTE_LIVE, NOTE_ENDED};
    disk_listing listing = {0};

    (void)directory_list(&survey->job, OWNER_DIRECTORY, &listing); /* Then it vouches for none. */
    FOR_EACH_ITEM(entry, listing)
        for (size_t i = 0; i < COUNT_OF(endings); i++) {
            char *path = xasprintf(OWNER_DIRECTORY "/%.*s%s", (int)strcspn(entry->name, "."),
                                   entry->name, endings[i]);
            int file = file_open(&survey->job, path, DISK_READ);
            if (file >= 0 && file_close(&survey->job, file, 0) == 0)
                text_append(&survey->notes, "%s", path);
            free(path);
        }
    disk_listing_free(&listing);
}

static int run_survey(struct job *job)
{
    disk_listing listing = {0};
    int error = label_blame(job, list_journal((struct survey *)job, &listing));

    FOR_EACH_ITEM(entry, listing) {
        struct journal_name name;
        if (!error && !entry->is_directory && journal_name_parse(entry->name, &name))
            error = survey_file((struct survey *)job, &name);
    }
    disk_listing_free(&listing);
    if (!error && ((struct survey *)job)->plan.for_follower && ((struct survey *)job)->commits)
        find_notes((struct survey *)job);
    return error == -ENOENT ? 0 : error;
}

static void release_survey(struct job *job)
{
    struct survey *survey = (struct survey *)job;

    secret_drop(survey->key);
    free(survey->notes);
    free(survey->files.items);
    free(survey->places.items);
    if (survey->earlier)
        job_drop(&survey->earlier->job);
}

static struct survey *start(struct target target, const struct id *pool, struct secret *key,
                            struct survey_plan plan, struct survey *earlier)
{
    struct survey *survey = job_new(sizeof(*survey), run_survey, release_survey);

    survey->target = target;
    survey->pool = *pool;
    survey->key = secret_hold(key);
    survey->plan = plan;
    survey->earlier = earlier;
    job_submit(&survey->job, target, JOB_URGENT);
    return survey;
}

struct survey *survey_start(struct target target, const struct id *pool, struct secret *key,
                            struct survey_plan plan)
{
    return start(target, pool, key, plan, NULL);
}

struct survey *survey_start_after(struct survey *earlier)
{
    job_hold(&earlier->job);
    return start(earlier->target, &earlier->pool, earlier->key,
                 (struct survey_plan){.for_writer = true}, earlier);
}

struct survey *survey_start_following(struct survey *earlier, uint64_t number)
{
    FOR_EACH_ITEM(place, earlier->places) {
        uint64_t *end = &earlier->files.items[place->file].end;
        if (place->kind == RECORD_COMMIT && place->header.number > number)
            *end = MIN(*end, place->offset);
    }
    if (earlier->earlier)
        job_drop(&earlier->earlier->job);
    earlier->earlier = NULL;
    job_hold(&earlier->job);
    return start(earlier->target, &earlier->pool, earlier->key,
                 (struct survey_plan){.for_follower = true}, earlier);
}

bool survey_vouches_for(const struct survey *survey, const struct id *epoch_id)
{
    return survey->notes && strstr(survey->notes, id_format(epoch_id).text);
}

const struct journal_name *place_file(const struct place *place)
{
    return &place->survey->files.items[place->file].name;
}

bool survey_spans(const struct survey *survey, uint64_t begin, uint64_t end)
{
    for (uint64_t before = UINT64_MAX; begin < end && begin != before;) {
        before = begin;
        FOR_EACH_ITEM(file, survey->files)
            if (file->name.kind == JOURNAL_LOG && file->name.number <= begin + 1)
                begin = MAX(begin, file->last_commit);
    }
    return begin >= end;
}

/* A new epoch's log starts with the last commit again, so that one is no overlap. */
bool survey_has_overlap(const struct survey *survey)
{
    FOR_EACH_ITEM(file, survey->files)
        FOR_EACH_ITEM(later, survey->files)
            if (file->name.kind == JOURNAL_LOG && later->name.kind == JOURNAL_LOG &&
                later->name.epoch > file->name.epoch && later->name.number < file->last_commit)
                return true;
    return false;
}

bool survey_may_miss_commits(const struct survey *survey)
{
    const struct surveyed_file *newest = NULL;

    FOR_EACH_ITEM(file, survey->files)
        if (file->name.kind == JOURNAL_LOG &&
            (!newest || strcmp(file->name.text, newest->name.text) > 0))
            newest = file;
    return newest && newest->end_unreadable;
}
