#include "cli/terminal.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/text.h"

#define BAR_WIDTH 30
#define REDRAW_EVERY (100 * MILLISECOND)

static struct {
    char stage[32];
    int64_t started_at, drawn_at;
    uint64_t done_at_start;
} bar;

char *terminal_format(const char *format, va_list arguments)
{
    char *raw;
    int length = vasprintf(&raw, format, arguments);

    must_have(length < 0 ? NULL : raw);
    char *line = xcalloc((size_t)length + 2, 4);
    text_escape(line, 4 * ((size_t)length + 2), raw);
    free(raw);
    return line;
}

void say(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    char *line = terminal_format(format, arguments);
    va_end(arguments);
    puts(line);
    free(line);
}

static int ask(const char *word, bool is_final, struct why *why)
{
    char answer[64] = "";

    if (!isatty(STDIN_FILENO))
        return FAIL(why, -EPERM, "%sthere is no terminal to ask on; if you are sure, add --yes",
                    is_final ? "this cannot be undone, and " : "");
    if (fflush(stdout) ||
        fprintf(stderr, "%sType '%s' to go on: ", is_final ? "This cannot be undone. " : "", word) <
            0 ||
        !fgets(answer, sizeof(answer), stdin))
        answer[0] = '\0';
    answer[strcspn(answer, "\r\n")] = '\0';
    return strcasecmp(answer, word) == 0
               ? 0
               : FAIL(why, -ECANCELED, "the answer was not '%s', so nothing was changed", word);
}

int terminal_confirm(const char *word, struct why *why)
{
    return ask(word, true, why);
}

int terminal_agree(const char *word, struct why *why)
{
    return ask(word, false, why);
}

static bool is_terminal(int descriptor)
{
    const char *kind = getenv("TERM");

    return isatty(descriptor) && !(kind && strcmp(kind, "dumb") == 0);
}

const char *colour(enum colour which)
{
    static const char *const codes[] = {"\033[32m", "\033[33m", "\033[31m", "\033[0m"};

    return is_terminal(STDOUT_FILENO) && !getenv("NO_COLOR") ? codes[which] : "";
}

static void draw(void *context, const char *stage, uint64_t done, uint64_t total)
{
    int64_t now = clock_now();
    char cells[BAR_WIDTH + 1] = "";

    if (strncmp(stage, bar.stage, sizeof(bar.stage) - 1) != 0 || done < bar.done_at_start) {
        snprintf(bar.stage, sizeof(bar.stage), "%s", stage);
        bar.started_at = now;
        bar.done_at_start = done;
    } else if (now < bar.drawn_at + REDRAW_EVERY) {
        return;
    }
    bar.drawn_at = now;
    double fraction = total ? (double)MIN(done, total) / (double)total : 0;
    for (int i = 0; i < BAR_WIDTH; i++)
        cells[i] = i < fraction * BAR_WIDTH ? '#' : '.';
    fprintf(stderr, "\r\033[K%-18s [%s] %3.0f%%", bar.stage, cells, 100 * fraction);
    if (done > bar.done_at_start && total > done && now > bar.started_at + SECOND) {
        double rate = (double)(done - bar.done_at_start) * SECOND / (double)(now - bar.started_at);
        fprintf(stderr, "  %s left",
                phrase_duration((uint64_t)((double)(total - done) / rate)).text);
    }
}

struct progress terminal_progress(void)
{
    return (struct progress){.show = is_terminal(STDERR_FILENO) ? draw : NULL};
}

void terminal_progress_end(void)
{
    if (bar.stage[0])
        fputs("\r\033[K", stderr);
    bar.stage[0] = '\0';
}

int complain(const struct why *why, int status)
{
    terminal_progress_end();
    log_error("%s", why->text);
    return status;
}
