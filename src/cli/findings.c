#include "cli/findings.h"

#include <inttypes.h>
#include <string.h>

#include "check/problems.h"
#include "cli/terminal.h"

#define SHOWN_OF_A_KIND 10

void findings_to_json(const struct report *report, json_t *object)
{
    json_t *problems = json_array(), *files = json_array();

    FOR_EACH_ITEM(problem, report->problems) {
        json_t *item = json_object();
        json_put_text(item, "code", problem_types[problem->kind].code);
        json_put_text(item, "message", problem_types[problem->kind].message);
        json_put_text(item, "backend", problem->backend);
        json_put_text(item, "detail", problem->detail);
        json_put(item, "fixed", json_boolean(problem->fixed));
        json_add(problems, item);
    }
    FOR_EACH_ITEM(file, report->lost_files) {
        json_t *item = json_object(), *ranges = json_array();
        FOR_EACH_ITEM(range, file->ranges)
            json_add(ranges, json_pack("{sIsI}", "offset", (json_int_t)range->offset, "length",
                                       (json_int_t)range->length));
        json_put_path(item, "path", file->path);
        json_put(item, "ranges", ranges);
        json_add(files, item);
    }
    json_put(object, "problems", problems);
    json_put_count(object, "problem_count", report_total(report));
    json_put_count(object, "checked_bytes", report->checked_bytes);
    json_put_count(object, "checked_transferred_bytes", report->transferred_bytes);
    json_put(object, "lost_files", files);
}

static void print_kind(const json_t *problems, const char *code)
{
    const json_t *problem;
    size_t i, count = 0;

    json_array_foreach(problems, i, problem) {
        const char *backend = json_get_text(problem, "backend");
        if (strcmp(json_get_text(problem, "code"), code) == 0 && count++ < SHOWN_OF_A_KIND)
            say("%s: %s%s%s: %s%s", code, backend, *backend ? ": " : "",
                json_get_text(problem, "message"), json_get_text(problem, "detail"),
                json_get_flag(problem, "fixed") ? " (fixed)" : "");
    }
    if (count > SHOWN_OF_A_KIND)
        say("%s: and %s%zu more", code, count >= LISTED_PROBLEMS ? "at least " : "",
            count - SHOWN_OF_A_KIND);
}

void findings_print(const json_t *object)
{
    const json_t *file, *range;
    size_t i, j;

    for (size_t kind = 0; kind < PROBLEM_KINDS; kind++)
        if (kind != PROBLEM_DATA_LOST)
            print_kind(json_object_get(object, "problems"), problem_types[kind].code);
    json_array_foreach(json_object_get(object, "lost_files"), i, file)
        json_array_foreach(json_object_get(file, "ranges"), j, range)
            say("data-lost: %s: bytes %" PRIu64 " to %" PRIu64, json_get_text(file, "path"),
                json_get_count(range, "offset"),
                json_get_count(range, "offset") + json_get_count(range, "length") - 1);
}
