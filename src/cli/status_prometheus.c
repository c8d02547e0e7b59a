/* Prometheus's text format. Metric names are part of the interface. */
#include <stdio.h>
#include <string.h>

#include "base/alloc.h"
#include "cli/status.h"

struct metric {
    const char *name, *field, *help;
};

static const struct metric pool_metrics[] = {
    {"tolerance", "tolerance", "How many more backends the worst-placed data survives losing."},
    {"used_bytes", "used_bytes", "Live file data."},
    {"available_bytes", "available_bytes", "File data that will still fit."},
    {"reclaimable_bytes", "reclaimable_bytes", "Dead file data that compaction can free."},
    {"files", "files", "Inodes of every type."},
    {"data_lost", "data_lost", "1 if some data cannot be read."},
    {"suspended", "suspended", "1 if writes fail until backends return."},
    {"low_space", "low_space", "1 if space, inodes or room for the journal are running out."},
    {"last_scrub_timestamp_seconds", "last_scrub",
     "When the last scrub ended, or the pool was made."},
};

static const struct metric backend_metrics[] = {
    {"backend_weight", "weight", "The read speed that the config gives."},
    {"backend_stored_bytes", "stored_bytes", "Shard files."},
    {"backend_original_bytes", "original_bytes", "Plain file data within the shards."},
    {"backend_free_bytes", "free_bytes", "Free space on its filesystem."},
    {"backend_checksum_errors_total", "checksum_errors",
     "Blocks and files that failed a checksum."},
    {"backend_io_errors_total", "io_errors", "Reads and writes that failed or timed out."},
};

static void print_header(const char *name, const char *help)
{
    printf("# HELP galloper_%s %s\n# TYPE galloper_%s %s\n", name, help, name,
           strstr(name, "_total") ? "counter" : "gauge");
}

static void print_label(const char *name, const char *value)
{
    printf("%s=\"", name);
    for (; *value; value++) {
        if (strchr("\\\"\n", *value))
            putchar('\\');
        putchar(*value == '\n' ? 'n' : *value);
    }
    putchar('"');
}

/* `backend` and `extra` may be NULL. */
static void print_sample(const json_t *status, const char *name, const json_t *backend,
                         const char *extra, const char *extra_value, double value)
{
    printf("galloper_%s{", name);
    print_label("pool", json_get_text(status, "config"));
    if (backend)
        print_label(",backend", json_get_text(backend, "name"));
    if (extra)
        print_label(extra, extra_value);
    printf("} %.17g\n", value);
}

static double value_of(const json_t *object, const char *field)
{
    return json_get_flag(object, field) ? 1 : json_get_number(object, field);
}

static void print_states(const json_t *status)
{
    static const char *const pool_states[] = {"healthy", "degraded", "rebuilding", "failed"};
    static const char *const kinds[] = {"repair", "convert", "balance", "scrub"};
    const json_t *item;
    size_t i;

    print_header("state", "1 for the state that the pool is in.");
    for (size_t n = 0; n < COUNT_OF(pool_states); n++)
        print_sample(status, "state", NULL, ",state", pool_states[n],
                     strcmp(pool_states[n], json_get_text(status, "state")) == 0);
    print_header("backend_state", "1, labelled with the state that the backend is in.");
    json_array_foreach(json_object_get(status, "backends"), i, item)
        print_sample(status, "backend_state", item, ",state", json_get_text(item, "state"), 1);
    print_header("work_remaining_bytes", "What background work has left to do.");
    for (size_t n = 0; n < COUNT_OF(kinds); n++) {
        double remaining = 0;
        json_array_foreach(json_object_get(status, "work"), i, item)
            if (strcmp(json_get_text(item, "kind"), kinds[n]) == 0)
                remaining = value_of(item, "total_bytes") - value_of(item, "done_bytes");
        print_sample(status, "work_remaining_bytes", NULL, ",kind", kinds[n], remaining);
    }
}

void status_print_prometheus(const json_t *status)
{
    const json_t *backend;
    size_t i;

    print_states(status);
    for (const struct metric *metric = pool_metrics; metric < pool_metrics + COUNT_OF(pool_metrics);
         metric++) {
        print_header(metric->name, metric->help);
        print_sample(status, metric->name, NULL, NULL, NULL, value_of(status, metric->field));
    }
    for (const struct metric *metric = backend_metrics;
         metric < backend_metrics + COUNT_OF(backend_metrics); metric++) {
        print_header(metric->name, metric->help);
        json_array_foreach(json_object_get(status, "backends"), i, backend)
            print_sample(status, metric->name, backend, NULL, NULL,
                         value_of(backend, metric->field));
    }
}
