#include "base/log.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <syslog.h>

#include "base/text.h"

static _Atomic enum log_target destination;
static atomic_bool notes_wanted;

void log_setup(enum log_target target, bool with_notes)
{
    if (target == LOG_TO_SYSLOG)
        openlog("galloper", LOG_PID, LOG_DAEMON);
    destination = target;
    notes_wanted = with_notes;
}

__attribute__((format(printf, 2, 0))) static void emit(int priority, const char *format,
                                                       va_list arguments)
{
    char raw[2048], line[4 * sizeof(raw)];

    vsnprintf(raw, sizeof(raw), format, arguments);
    text_escape(line, sizeof(line), raw);
    if (destination == LOG_TO_SYSLOG)
        syslog(priority, "%s", line);
    else if (destination == LOG_TO_STDERR)
        fprintf(stderr, "galloper: %s\n", line);
}

void log_error(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    emit(LOG_ERR, format, arguments);
    va_end(arguments);
}

void log_note(const char *format, ...)
{
    va_list arguments;

    if (!notes_wanted)
        return;
    va_start(arguments, format);
    emit(LOG_NOTICE, format, arguments);
    va_end(arguments);
}

void why_set(struct why *why, const char *format, ...)
{
    struct why fresh; /* The arguments may quote the old text. */
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(fresh.text, sizeof(fresh.text), format, arguments);
    va_end(arguments);
    *why = fresh;
}
