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
    {"used_bytes", "used_bytes", "Live file data, after compression."},
    {"available_bytes", "available_bytes", "File data that will still fit."},
    {"reclaimable_bytes", "reclaimable_bytes", "Dead file data that compaction can free."},
    {"compression_ratio", "compression_ratio", "File data, over what it takes when compressed."},
    {"snapshots", "snapshots", "How many there are."},
    {"snapshot_bytes", "snapshot_bytes", "File data that only snapshots hold."},
    {"files", "files", "Inodes of every type."},
    {"data_lost", "data_lost", "1 if some data cannot be read."},
    {"lost_files", "lost_file_count",
     "Files whose lost bytes were given up, since the last clear."},
    {"read_only", "read_only", "1 if it is mounted, and read-only."},
    {"suspended", "suspended", "1 if writes fail until backends return."},
    {"low_space", "low_space", "1 if space, inodes or room for the journal are running out."},
    {"last_scrub_timestamp_seconds", "last_scrub",
     "When the last scrub ended, or the pool was made."},
};

static const struct metric index_metrics[] = {
    {"index_bytes", "bytes", "The local index."},
    {"index_memory_bytes", "memory_bytes", "What its disk would not take, and is in memory."},
    {"index_errors_total", "errors", "Times that it was damaged, and made again."},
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
    if (json_is_object(json_object_get(status, "follow")))
        print_label(",follower", json_get_text(status, "mountpoint"));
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

static void print_state(const json_t *status, const struct metric *metric)
{
    static const char *const states[] = {"healthy", "degraded", "rebuilding", "failed"};

    for (size_t i = 0; i < COUNT_OF(states); i++)
        print_sample(status, metric->name, NULL, ",state", states[i],
                     strcmp(states[i], json_get_text(status, "state")) == 0);
}

static void print_backend_states(const json_t *status, const struct metric *metric)
{
    const json_t *backend;
    size_t i;

    json_array_foreach(json_object_get(status, "backends"), i, backend)
        print_sample(status, metric->name, backend, ",state", json_get_text(backend, "state"), 1);
}

static void print_work(const json_t *status, const struct metric *metric)
{
    static const char *const kinds[] = {"repair", "convert", "balance", "scrub"};
    const json_t *item;
    size_t i;

    for (size_t n = 0; n < COUNT_OF(kinds); n++) {
        double remaining = 0;
        json_array_foreach(json_object_get(status, "work"), i, item)
            if (strcmp(json_get_text(item, "kind"), kinds[n]) == 0)
                remaining += value_of(item, "total_bytes") - value_of(item, "done_bytes");
        print_sample(status, metric->name, NULL, ",kind", kinds[n], remaining);
    }
}

static void print_of_pool(const json_t *status, const struct metric *metric)
{
    print_sample(status, metric->name, NULL, NULL, NULL, value_of(status, metric->field));
}

static void print_of_index(const json_t *status, const struct metric *metric)
{
    print_sample(status, metric->name, NULL, NULL, NULL,
                 value_of(json_object_get(status, "index"), metric->field));
}

static void print_lag(const json_t *status, const struct metric *metric)
{
    if (json_is_object(json_object_get(status, "follow")))
        print_sample(status, metric->name, NULL, NULL, NULL,
                     value_of(json_object_get(status, "follow"), metric->field));
}

static void print_of_backends(const json_t *status, const struct metric *metric)
{
    const json_t *backend;
    size_t i;

    json_array_foreach(json_object_get(status, "backends"), i, backend)
        print_sample(status, metric->name, backend, NULL, NULL, value_of(backend, metric->field));
}

/* A pool that does not tell has no figures, so that none is taken for health. */
static void print_metric(const json_t *pools, const struct metric *metric,
                         void (*print)(const json_t *status, const struct metric *metric))
{
    const json_t *status;
    size_t i;

    print_header(metric->name, metric->help);
    json_array_foreach(pools, i, status)
        if (json_object_get(status, "backends"))
            print(status, metric);
}

void status_print_prometheus(const json_t *pools)
{
    print_metric(pools, &(struct metric){"state", NULL, "1 for the state that the pool is in."},
                 print_state);
    print_metric(pools,
                 &(struct metric){"backend_state", NULL,
                                  "1, labelled with the state that the backend is in."},
                 print_backend_states);
    print_metric(
        pools,
        &(struct metric){"work_remaining_bytes", NULL, "What background work has left to do."},
        print_work);
    print_metric(pools,
                 &(struct metric){"follow_lag_seconds", "lag_seconds",
                                  "Since a follower last showed all that the writer had."},
                 print_lag);
    for (size_t i = 0; i < COUNT_OF(pool_metrics); i++)
        print_metric(pools, &pool_metrics[i], print_of_pool);
    for (size_t i = 0; i < COUNT_OF(index_metrics); i++)
        print_metric(pools, &index_metrics[i], print_of_index);
    for (size_t i = 0; i < COUNT_OF(backend_metrics); i++)
        print_metric(pools, &backend_metrics[i], print_of_backends);
}
