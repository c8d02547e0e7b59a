#include "upkeep/report.h"

#include <stdarg.h>
#include <stdio.h>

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
