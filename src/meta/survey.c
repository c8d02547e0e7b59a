#include "meta/survey.h"

#include <errno.h>
#include <string.h>

#include "backend/file.h"
#include "backend/label.h"

struct file_survey {
    struct frame_scan scan;
    struct survey *survey;
    enum journal_file_kind kind;
};

static bool note_record(struct frame_scan *scan, uint64_t offset, struct span payload)
{
    struct file_survey *file = (struct file_survey *)scan;
    struct survey *survey = file->survey;
    struct record record;

    survey->unsupported |= record_is_from_later_version(payload);
    if (!record_decode(payload, &record) ||
        (record.kind == RECORD_COMMIT) != (file->kind == JOURNAL_LOG) ||
        (record.kind != RECORD_CHECKPOINT_PART && !id_equal(&record.header.pool, &survey->pool)))
        return false;
    survey->commits += record.kind == RECORD_COMMIT;
    ARRAY_PUSH(survey->places, (struct place){.survey = survey,
                                              .file = (unsigned)survey->files.count,
                                              .kind = record.kind,
                                              .offset = offset,
                                              .size = FRAME_HEADER_SIZE + payload.size,
                                              .header = record.header});
    return true;
}

static int survey_file(struct survey *survey, const struct journal_name *name)
{
    struct file_survey file = {.scan.visit = note_record, .survey = survey, .kind = name->kind};
    int error = name->kind == JOURNAL_TEMPORARY ? 0 : frames_scan(&survey->job, name, &file.scan);

    ARRAY_PUSH(survey->files,
               (struct surveyed_file){*name, file.scan.damaged || error, file.scan.torn,
                                      error || (file.scan.unreadable && file.scan.torn)});
    /* One file that cannot be read is damage. It is an error only if the member is gone. */
    if (file.scan.damaged && !error)
        error = -EIO;
    error = label_blame(&survey->job, error);
    return error == -ENODEV || error == -ETIMEDOUT ? error : 0;
}

static int run_survey(struct job *job)
{
    disk_listing listing = {0};

    /* If this fails, the mount's own listing will fail too, or differ. */
    if (directory_list(job, OWNER_DIRECTORY, &listing) == 0)
        ((struct survey *)job)->notes = listing_fingerprint(&listing);
    disk_listing_free(&listing);
    int error = label_blame(job, directory_list(job, JOURNAL_DIRECTORY, &listing));

    FOR_EACH_ITEM(entry, listing) {
        struct journal_name name;
        if (!error && !entry->is_directory && journal_name_parse(entry->name, &name))
            error = survey_file((struct survey *)job, &name);
    }
    disk_listing_free(&listing);
    return error == -ENOENT ? 0 : error;
}

static void release_survey(struct job *job)
{
    struct survey *survey = (struct survey *)job;

    free(survey->files.items);
    free(survey->places.items);
}

struct survey *survey_start(struct target target, const struct id *pool)
{
    struct survey *survey = job_new(sizeof(*survey), run_survey, release_survey);

    survey->target = target;
    survey->pool = *pool;
    job_submit(&survey->job, target, JOB_URGENT);
    return survey;
}

const struct journal_name *place_file(const struct place *place)
{
    return &place->survey->files.items[place->file].name;
}

uint64_t listing_fingerprint(const disk_listing *listing)
{
    uint64_t sum = 0;

    FOR_EACH_ITEM(entry, *listing)
        sum += load_be(digest_of(span_of_text(entry->name)).bytes, 8);
    return sum;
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
