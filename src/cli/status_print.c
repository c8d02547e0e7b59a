#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "cli/status.h"
#include "cli/terminal.h"

static const char *colour_of(const char *state)
{
    if (strcmp(state, "healthy") == 0 || strcmp(state, "online") == 0 ||
        strcmp(state, "spare") == 0)
        return colour(COLOUR_GOOD);
    bool bad = strcmp(state, "failed") == 0 || strcmp(state, "faulted") == 0 ||
               strcmp(state, "missing") == 0;
    return colour(bad ? COLOUR_BAD : COLOUR_WARNING);
}

static void print_work(const json_t *work, bool mounted)
{
    uint64_t done = json_get_count(work, "done_bytes"), total = json_get_count(work, "total_bytes");
    uint64_t rate = json_get_count(work, "bytes_per_second");

    printf("%7s: %s of %s (%.0f%%)", json_get_text(work, "kind"), phrase_size(done).text,
           phrase_size(total).text, 100.0 * (double)done / (double)total);
    if (rate)
        printf(" at %s/s, %s left", phrase_size(rate).text,
               phrase_duration(json_get_count(work, "seconds_left")).text);
    puts(rate || mounted ? "" : ", waiting for a mount");
}

static void print_backends(const json_t *backends)
{
    const json_t *backend;
    uint64_t original = 0;
    int width = 4;
    size_t i;

    json_array_foreach(backends, i, backend) {
        original += json_get_count(backend, "original_bytes");
        width = MAX(width, (int)strlen(json_get_text(backend, "name")));
    }
    printf("\n  %-*s  %-10s %7s %6s %9s %9s %6s  %s\n", width, "NAME", "STATE", "WEIGHT", "SHARE",
           "STORED", "FREE", "ERRORS", "PATH");
    json_array_foreach(backends, i, backend) {
        const char *state = json_get_text(backend, "state"), *note = json_get_text(backend, "note");
        printf("  %-*s  %s%-10s%s ", width, json_get_text(backend, "name"), colour_of(state), state,
               colour(COLOUR_END));
        say("%7.6g %5.1f%% %9s %9s %6" PRIu64 "  %s%s%s%s", json_get_number(backend, "weight"),
            original ? 100.0 * (double)json_get_count(backend, "original_bytes") / (double)original
                     : 0,
            phrase_size(json_get_count(backend, "stored_bytes")).text,
            phrase_size(json_get_count(backend, "free_bytes")).text,
            json_get_count(backend, "checksum_errors") + json_get_count(backend, "io_errors"),
            json_get_text(backend, "path"), *note ? " (" : "", note, *note ? ")" : "");
    }
}

void status_print(const json_t *status)
{
    const char *state = json_get_text(status, "state"),
               *mountpoint = json_get_text(status, "mountpoint");
    uint64_t tolerance = json_get_count(status, "tolerance");
    const json_t *work;
    size_t i;

    say("   pool: %s, %s%s%s", json_get_text(status, "config"),
        *mountpoint ? "mounted on " : "not mounted", mountpoint,
        json_get_flag(status, "read_only") ? ", read-only" : "");
    printf("  state: %s%s%s", colour_of(state), state, colour(COLOUR_END));
    bool failed = strcmp(state, "failed") == 0;
    if (!failed && tolerance)
        printf("; survives the loss of %" PRIu64 " more backend%s", tolerance, plural(tolerance));
    else if (!failed)
        printf("; the loss of one more backend may lose data");
    printf("\n   code: %s%s\n", json_get_text(status, "code"),
           json_get_count(status, "survive") ? " (auto)" : "");
    printf("  space: %s used, %s available, %s of that reclaimable\n",
           phrase_size(json_get_count(status, "used_bytes")).text,
           phrase_size(json_get_count(status, "available_bytes")).text,
           phrase_size(json_get_count(status, "reclaimable_bytes")).text);
    json_array_foreach(json_object_get(status, "work"), i, work)
        print_work(work, *mountpoint);
    if (*json_get_text(status, "action"))
        say(" action: %s", json_get_text(status, "action"));
    print_backends(json_object_get(status, "backends"));
}
