#include "daemon/report_json.h"

#include "check/problems.h"

void report_to_json(const struct report *report, json_t *object)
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
