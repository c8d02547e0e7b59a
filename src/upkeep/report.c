#include "upkeep/report.h"

#include <stdarg.h>
#include <stdio.h>

const struct problem_type problem_types[PROBLEM_KINDS] = {
    [PROBLEM_BACKEND_MISSING] = {"backend-missing", REMEDY_BY_UPKEEP, "a backend is not there"},
    [PROBLEM_BACKEND_BLANK] = {"backend-blank", REMEDY_BY_UPKEEP,
                               "a backend was wiped or replaced"},
    [PROBLEM_BACKEND_FOREIGN] = {"backend-foreign", REMEDY_BY_UPKEEP,
                                 "something else is in a backend's place"},
    [PROBLEM_LABEL_DAMAGED] = {"label-damaged", REMEDY_AUTOMATIC, "a label is damaged"},
    [PROBLEM_JOURNAL_DAMAGED] = {"journal-damaged", REMEDY_AUTOMATIC,
                                 "a copy of the journal is damaged"},
    [PROBLEM_JOURNAL_BEHIND] = {"journal-behind", REMEDY_AUTOMATIC,
                                "a copy of the journal lacks records"},
    [PROBLEM_JOURNAL_GAP] = {"journal-gap", REMEDY_BY_CHOICE,
                             "commits are missing from every copy of the journal"},
    [PROBLEM_DIVERGED] = {"diverged", REMEDY_BY_CHOICE, "the owner must choose a history"},
    [PROBLEM_RECORD_MALFORMED] = {"record-malformed", REMEDY_AUTOMATIC, "a record makes no sense"},
    [PROBLEM_INODE_MISSING] = {"inode-missing", REMEDY_AUTOMATIC,
                               "a file or directory has contents but no inode"},
    [PROBLEM_COUNTER_LOW] = {"counter-low", REMEDY_AUTOMATIC, "a number would be given out twice"},
    [PROBLEM_ENTRY_DANGLING] = {"entry-dangling", REMEDY_AUTOMATIC, "a name leads to nothing"},
    [PROBLEM_ENTRY_WRONG] = {"entry-wrong", REMEDY_AUTOMATIC,
                             "a name has the wrong type or listing position"},
    [PROBLEM_DIRECTORY_LINKED_TWICE] = {"directory-linked-twice", REMEDY_AUTOMATIC,
                                        "a directory has two names"},
    [PROBLEM_PARENT_WRONG] = {"parent-wrong", REMEDY_AUTOMATIC, "a directory's '..' is wrong"},
    [PROBLEM_LINK_COUNT] = {"link-count", REMEDY_AUTOMATIC, "a link count is wrong"},
    [PROBLEM_ORPHAN] = {"orphan", REMEDY_AUTOMATIC,
                        "no path leads to a file; it goes to /lost+found"},
    [PROBLEM_RECORD_OWNERLESS] = {"record-ownerless", REMEDY_AUTOMATIC,
                                  "a record belongs to no file"},
    [PROBLEM_TARGET_MISSING] = {"target-missing", REMEDY_AUTOMATIC,
                                "a symbolic link has no target; it becomes an empty file"},
    [PROBLEM_EXTENT_OVERLAP] = {"extent-overlap", REMEDY_AUTOMATIC,
                                "two extents of a file overlap"},
    [PROBLEM_EXTENT_PAST_END] = {"extent-past-end", REMEDY_AUTOMATIC,
                                 "a file has data past its size; it grows"},
    [PROBLEM_SPACE_ACCOUNT] = {"space-account", REMEDY_AUTOMATIC,
                               "a file's count of stored bytes is wrong"},
    [PROBLEM_SHARD_MISSING] = {"shard-missing", REMEDY_BY_UPKEEP, "a shard is missing"},
    [PROBLEM_SHARD_CORRUPT] = {"shard-corrupt", REMEDY_BY_UPKEEP, "a shard fails its checksums"},
    [PROBLEM_DATA_LOST] = {"data-lost", REMEDY_BY_CHOICE, "data cannot be read from what is left"},
    [PROBLEM_STRAY_FILE] = {"stray-file", REMEDY_BY_UPKEEP,
                            "a file among the shards belongs to no segment"},
};

void report_add(struct report *report, enum problem_kind kind, const char *backend,
                const char *format, ...)
{
    char detail[1024];
    va_list arguments;

    if (!report || report->counts[kind]++ >= LISTED_PROBLEMS)
        return;
    va_start(arguments, format);
    vsnprintf(detail, sizeof(detail), format, arguments);
    va_end(arguments);
    ARRAY_PUSH(report->problems,
               (struct problem){kind, copy_or_null(backend), xstrdup(detail), false});
}

void progress_show(struct progress progress, const char *stage, uint64_t done, uint64_t total)
{
    if (progress.show)
        progress.show(progress.context, stage, done, total);
}

uint64_t report_total(const struct report *report)
{
    uint64_t total = 0;

    for (size_t kind = 0; kind < PROBLEM_KINDS; kind++)
        total += report->counts[kind];
    return total;
}

void report_swap_losses(struct report *a, struct report *b)
{
    __typeof__(a->lost_files) held = a->lost_files;

    a->lost_files = b->lost_files;
    b->lost_files = held;
}

void report_free(struct report *report)
{
    FOR_EACH_ITEM(problem, report->problems) {
        free(problem->backend);
        free(problem->detail);
    }
    FOR_EACH_ITEM(file, report->lost_files) {
        free(file->path);
        free(file->ranges.items);
    }
    free(report->problems.items);
    free(report->lost_files.items);
    *report = (struct report){.progress = report->progress};
}
