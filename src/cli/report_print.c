#include "cli/report_print.h"

#include <inttypes.h>
#include <string.h>

#include "check/problems.h"
#include "cli/terminal.h"

#define SHOWN_OF_A_KIND 10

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

void report_print(const json_t *object)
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
