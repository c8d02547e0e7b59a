#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "cli/status.h"
#include "cli/terminal.h"
#include "cli/wrap.h"

#define LOSSES_SHOWN 20
#define FULL_TABLE 58 /* Columns besides the name and the path. */

static const char *colour_of(const char *state)
{
    if (strcmp(state, "healthy") == 0 || strcmp(state, "online") == 0 ||
        strcmp(state, "spare") == 0)
        return colour(COLOUR_GOOD);
    bool bad = strcmp(state, "failed") == 0 || strcmp(state, "faulted") == 0 ||
               strcmp(state, "missing") == 0 || strcmp(state, "diverged") == 0;
    return colour(bad ? COLOUR_BAD : COLOUR_WARNING);
}

static void print_work(const json_t *work, bool mounted)
{
    uint64_t done = json_get_count(work, "done_bytes"), total = json_get_count(work, "total_bytes");
    uint64_t rate = json_get_count(work, "bytes_per_second");

    char *label = xasprintf("%7s: ", json_get_text(work, "kind"));
    char *pace = rate ? xasprintf(" at %s/s, %s left", phrase_size(rate).text,
                                  phrase_duration(json_get_count(work, "seconds_left")).text)
                      : xstrdup(mounted ? "" : ", waiting for a mount");

    say_wrapped(label, "%s of %s (%.0f%%)%s", phrase_size(done).text, phrase_size(total).text,
                100.0 * (double)done / (double)total, pace);
    free(label);
    free(pace);
}

/* Ends a row with text that goes on a line of its own where it does not fit. */
static void end_row(size_t column, const char *text)
{
    if (wrap_width() && column + 2 + wrap_measure(text) > wrap_width()) {
        putchar('\n');
        say_wrapped("    ", "%s", text);
    } else {
        say("%s%s", *text ? "  " : "", text);
    }
}

static void print_backend(const json_t *backend, size_t name_width, bool full, uint64_t original)
{
    const char *name = json_get_text(backend, "name"), *state = json_get_text(backend, "state"),
               *note = json_get_text(backend, "note");
    char *place = xasprintf("%s%s%s%s", json_get_text(backend, "path"), *note ? " (" : "", note,
                            *note ? ")" : "");
    char *figures = xstrdup("");

    if (full)
        text_append(&figures, " %7.6g %5.1f%% %9s", json_get_number(backend, "weight"),
                    original ? 100.0 * (double)json_get_count(backend, "original_bytes") /
                                   (double)original
                             : 0,
                    phrase_size(json_get_count(backend, "stored_bytes")).text);
    text_append(&figures, " %9s %6" PRIu64, phrase_size(json_get_count(backend, "free_bytes")).text,
                json_get_count(backend, "checksum_errors") + json_get_count(backend, "io_errors"));
    printf("  %s%*s  %s%-10s%s%s", name, (int)(name_width - wrap_measure(name)), "",
           colour_of(state), state, colour(COLOUR_END), figures);
    end_row(name_width + 14 + strlen(figures), place);
    free(figures);
    free(place);
}

static void print_backends(const json_t *backends)
{
    const json_t *backend;
    uint64_t original = 0;
    size_t i, width = 4;

    json_array_foreach(backends, i, backend) {
        original += json_get_count(backend, "original_bytes");
        width = MAX(width, wrap_measure(json_get_text(backend, "name")));
    }
    bool full = !wrap_width() || width + FULL_TABLE <= wrap_width();
    putchar('\n');
    int column = printf("  %-*s  %-10s%s %9s %6s", (int)width, "NAME", "STATE",
                        full ? "  WEIGHT  READS    STORED" : "", "FREE", "ERRORS");
    end_row((size_t)MAX(column, 0), "PATH");
    json_array_foreach(backends, i, backend)
        print_backend(backend, width, full, original);
    if (full) {
        putchar('\n');
        say_wrapped("  ", "READS is a backend's share of the reading, which follows its WEIGHT.");
    }
}

static void print_state(const json_t *status)
{
    const char *state = json_get_text(status, "state");
    uint64_t tolerance = json_get_count(status, "tolerance");
    char *label = xasprintf("  state: %s%s%s", colour_of(state), state, colour(COLOUR_END));
    char *margin = tolerance ? xasprintf("survives the loss of %" PRIu64 " more backend%s",
                                         tolerance, plural(tolerance))
                             : xstrdup("the loss of one more backend may lose data");

    if (strcmp(state, "failed") == 0) {
        puts(label);
    } else {
        text_append(&label, "; ");
        say_wrapped(label, "%s", margin);
    }
    free(label);
    free(margin);
}

static void print_space(const json_t *status)
{
    uint64_t dead = json_get_count(status, "reclaimable_bytes");
    char *note = dead ? xasprintf(", %s of that reclaimable", phrase_size(dead).text) : xstrdup("");

    say_wrapped("  space: ", "%s used, %s available%s",
                phrase_size(json_get_count(status, "used_bytes")).text,
                phrase_size(json_get_count(status, "available_bytes")).text, note);
    if (json_get_number(status, "compression_ratio") > 1 ||
        strncmp(json_get_text(status, "compression"), "zstd", 4) == 0)
        say_wrapped("  ratio: ", "%.2fx, with compression = %s",
                    json_get_number(status, "compression_ratio"),
                    json_get_text(status, "compression"));
    if (json_get_count(status, "snapshots") || json_get_count(status, "snapshots_being_freed"))
        say_wrapped(
            "   kept: ", "%" PRIu64 " snapshot%s, with %s that no file has any more%s",
            json_get_count(status, "snapshots"), plural(json_get_count(status, "snapshots")),
            phrase_size(json_get_count(status, "snapshot_bytes")).text,
            json_get_count(status, "snapshots_being_freed") ? "; deleted ones are being freed"
                                                            : "");
    free(note);
}

static void print_upkeep(const json_t *status, bool mounted)
{
    struct phrase last = phrase_time(json_get_count(status, "last_scrub"));
    bool scrubbing = false;
    const json_t *work;
    size_t i;

    json_array_foreach(json_object_get(status, "work"), i, work) {
        print_work(work, mounted);
        scrubbing |= strcmp(json_get_text(work, "kind"), "scrub") == 0;
    }
    if (json_get_flag(status, "never_scrubbed"))
        say_wrapped("  scrub: ", "none yet; the pool was made on %s", last.text);
    else if (!scrubbing)
        say_wrapped("  scrub: ", "the last ended on %s", last.text);
}

static void print_index(const json_t *index)
{
    uint64_t errors = json_get_count(index, "errors"),
             in_memory = json_get_count(index, "memory_bytes");

    if (errors)
        say_wrapped("  index: ", "damaged %" PRIu64 " time%s, and made again from the journal",
                    errors, plural(errors));
    if (*json_get_text(index, "trouble"))
        say_wrapped("  index: ", "%s: %s; %s of it is in memory", json_get_text(index, "directory"),
                    json_get_text(index, "trouble"), phrase_size(in_memory).text);
}

static void print_losses(const json_t *status)
{
    const json_t *files = json_object_get(status, "lost_files"), *file;
    uint64_t count = json_get_count(status, "lost_file_count");
    size_t i;

    if (!count)
        return;
    say_wrapped("   lost: ", "%" PRIu64 " file%s lost bytes, which read as zeros%s", count,
                plural(count), files ? ":" : "; the pool's owner sees which");
    json_array_foreach(files, i, file)
        if (i < LOSSES_SHOWN)
            say("         %s (%s)", json_get_text(file, "path"),
                phrase_size(json_get_count(file, "lost_bytes")).text);
    if (json_array_size(files) > LOSSES_SHOWN)
        say_wrapped("         ", "and %zu more; --json lists them all",
                    json_array_size(files) - LOSSES_SHOWN);
}

void status_print(const json_t *status)
{
    const char *mountpoint = json_get_text(status, "mountpoint"),
               *owner = json_get_text(status, "owner");

    say_wrapped("   pool: ", "%s, %s%s%s", json_get_text(status, "config"),
                *mountpoint ? "mounted on "
                : *owner    ? "not mounted here"
                            : "not mounted",
                mountpoint, json_get_flag(status, "read_only") ? ", read-only" : "");
    if (*owner)
        say_wrapped("  owner: ", "another host, %s", owner);
    const json_t *follow = json_object_get(status, "follow");
    if (json_is_object(follow))
        say_wrapped(" follow: ", "a lag of %.1f s, and %" PRIu64 " commit%s",
                    json_get_number(follow, "lag_seconds"), json_get_count(follow, "lag_commits"),
                    plural(json_get_count(follow, "lag_commits")));
    print_state(status);
    say_wrapped("   code: ", "%s%s%s", json_get_text(status, "code"),
                json_get_count(status, "survive") ? " (auto)" : "",
                json_get_flag(status, "encrypted") ? ", encrypted" : "");
    print_space(status);
    print_upkeep(status, *mountpoint);
    print_index(json_object_get(status, "index"));
    print_losses(status);
    if (*json_get_text(status, "action"))
        say_wrapped(" action: ", "%s", json_get_text(status, "action"));
    print_backends(json_object_get(status, "backends"));
}

static void print_line(const json_t *status)
{
    const char *state = json_get_text(status, "state"), *action = json_get_text(status, "action");
    char *label = xasprintf("%s%-10s%s  ", colour_of(state), state, colour(COLOUR_END));
    char *line = xasprintf("%s: ", json_get_text(status, "mountpoint"));

    if (json_object_get(status, "backends"))
        text_append(&line, "%s used, %s available%s%s",
                    phrase_size(json_get_count(status, "used_bytes")).text,
                    phrase_size(json_get_count(status, "available_bytes")).text,
                    json_get_flag(status, "read_only") ? ", read-only" : "",
                    *action ? ", see its status" : "");
    else
        text_append(&line, "%s", action);
    if (wrap_width()) {
        say_wrapped(label, "%s", line);
    } else {
        fputs(label, stdout);
        say("%s", line);
    }
    free(label);
    free(line);
}

void status_print_summary(const json_t *pools)
{
    const json_t *status;
    size_t i;

    if (!json_array_size(pools))
        say_wrapped("", "No pool is mounted; for one that is not, run: galloper status CONF");
    json_array_foreach(pools, i, status)
        print_line(status);
}
