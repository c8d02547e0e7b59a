#include "base/text.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

size_t text_character_length(const char *text)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text;

    if (bytes[0] < 0x80)
        return 1;
    if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
        return 0;
    size_t length = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
    uint32_t point = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (bytes[i] & 0x3fU);
    }
    bool surrogate = point >= 0xd800 && point <= 0xdfff;
    return point < least[length] || point > 0x10ffff || surrogate ? 0 : length;
}

void text_escape(char *out, size_t room, const char *raw)
{
    size_t used = 0;

    while (*raw && used + 5 <= room) {
        unsigned char first = (unsigned char)*raw;
        size_t length = text_character_length(raw);
        bool control = first < 0x20 || first == 0x7f ||
                       (first == 0xc2 && length && (unsigned char)raw[1] < 0xa0);
        if (!length || control) {
            used += (size_t)snprintf(out + used, room - used, "\\x%02x", first);
            raw++;
        } else {
            memcpy(out + used, raw, length);
            used += length;
            raw += length;
        }
    }
    out[used] = '\0';
}

static size_t edit_distance(const char *a, const char *b)
{
    size_t width = strlen(b);
    size_t *row = xcalloc(width + 1, sizeof(*row));

    for (size_t j = 0; j <= width; j++)
        row[j] = j;
    for (; *a; a++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= width; j++) {
            size_t changed = diagonal + (tolower((unsigned char)*a) != b[j - 1]);
            size_t shifted = MIN(row[j], row[j - 1]) + 1;
            diagonal = row[j];
            row[j] = MIN(changed, shifted);
        }
    }
    size_t edits = row[width];
    free(row);
    return edits;
}

const char *text_closest(const char *word, const char *const *candidates, size_t count)
{
    const char *best = NULL;
    size_t limit = strlen(word) < 4 ? 2 : 3;

    for (size_t i = 0; i < count; i++) {
        size_t edits = edit_distance(word, candidates[i]);
        if (edits < limit) {
            limit = edits;
            best = candidates[i];
        }
    }
    return best;
}

char *text_shell_word(const char *text)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./:,+@";
    char *word = xcalloc(strlen(text) + 1, 4), *end = word;

    if (*text && !text[strspn(text, plain)]) {
        free(word);
        return xstrdup(text);
    }
    *end++ = '\'';
    for (; *text; text++)
        end = *text == '\'' ? stpcpy(end, "'\\''") : mempcpy(end, text, 1);
    *end = '\'';
    return word;
}

bool path_is_within(const char *path, const char *directory)
{
    size_t length = strcmp(directory, "/") == 0 ? 0 : strlen(directory);

    return strncmp(path, directory, length) == 0 && (path[length] == '/' || path[length] == '\0');
}

struct phrase phrase_size(uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    struct phrase phrase;
    double value = (double)bytes;
    size_t unit = 0;

    for (; value >= 1024; unit++)
        value /= 1024;
    int decimals = unit == 0 || value >= 100 ? 0 : value >= 10 ? 1 : 2;
    snprintf(phrase.text, sizeof(phrase.text), "%.*f %s", decimals, value, units[unit]);
    return phrase;
}

struct phrase phrase_duration(uint64_t seconds)
{
    struct phrase phrase;
    unsigned minutes = seconds / 60 % 60, hours = seconds / 3600 % 24, rest = seconds % 60;

    if (seconds >= 86400)
        snprintf(phrase.text, sizeof(phrase.text), "%" PRIu64 "d %uh", seconds / 86400, hours);
    else if (hours)
        snprintf(phrase.text, sizeof(phrase.text), "%uh %um", hours, minutes);
    else if (minutes)
        snprintf(phrase.text, sizeof(phrase.text), "%um %us", minutes, rest);
    else
        snprintf(phrase.text, sizeof(phrase.text), "%us", rest);
    return phrase;
}

struct phrase phrase_time(uint64_t since_1970)
{
    struct phrase phrase;
    time_t seconds = (time_t)since_1970;
    struct tm parts;

    if (!localtime_r(&seconds, &parts) ||
        !strftime(phrase.text, sizeof(phrase.text), "%F %R", &parts))
        strcpy(phrase.text, "an impossible date");
    return phrase;
}

void text_append(char **text, const char *format, ...)
{
    size_t length = *text ? strlen(*text) : 0;
    va_list arguments;
    char *more;

    va_start(arguments, format);
    int added = vasprintf(&more, format, arguments);
    va_end(arguments);
    must_have(added < 0 ? NULL : more);
    *text = xrealloc(*text, length + (size_t)added + 1, 1);
    memcpy(*text + length, more, (size_t)added + 1);
    free(more);
}

const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

bool text_ends_with(const char *text, const char *suffix)
{
    size_t length = strlen(text);

    return length >= strlen(suffix) && strcmp(text + length - strlen(suffix), suffix) == 0;
}
