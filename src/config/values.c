#include "config/values.h"

#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"

struct unit {
    const char *names; /* Each with a space after it. */
    double factor;
};

bool parse_decimal(const char *text, double *value, const char **rest)
{
    size_t whole = strspn(text, "0123456789");
    size_t fraction = text[whole] == '.' ? strspn(text + whole + 1, "0123456789") : 0;
    size_t length = whole + (fraction ? fraction + 1 : 0);
    char *digits = xmemdup(text, length);

    *value = strtod(digits, NULL);
    *rest = text + length + strspn(text + length, " \t");
    free(digits);
    return length > 0;
}

static bool parse_with_unit(const char *text, const struct unit *units, size_t count, double *value)
{
    const char *rest;

    if (!parse_decimal(text, value, &rest))
        return false;
    for (size_t i = 0; i < count; i++)
        for (const char *name = units[i].names; *name; name = strchr(name, ' ') + 1)
            if (strcspn(name, " ") == strlen(rest) && strncasecmp(name, rest, strlen(rest)) == 0) {
                *value *= units[i].factor;
                return true;
            }
    return *value == 0 && !*rest;
}

const char *parse_duration(const char *text, int64_t *nanoseconds)
{
    static const struct unit units[] = {
        {"ms ", 0.001},
        {"s sec secs second seconds ", 1},
        {"m min mins minute minutes ", 60},
        {"h hour hours ", 3600},
        {"d day days ", 86400},
        {"w week weeks ", 7 * 86400},
    };
    double seconds;

    if (!parse_with_unit(text, units, COUNT_OF(units), &seconds) || seconds > 36500.0 * 86400)
        return "a time with its unit, such as 500ms, 60s, 10m, 12h or 30d";
    *nanoseconds = (int64_t)(seconds * SECOND);
    return NULL;
}

const char *parse_rate(const char *text, uint64_t *bytes_a_second)
{
    static const struct unit units[] = {
        {" b b/s ", 1},
        {"k kb kib k/s kb/s kib/s ", 1024},
        {"m mb mib m/s mb/s mib/s ", 1024.0 * 1024},
        {"g gb gib g/s gb/s gib/s ", 1024.0 * 1024 * 1024},
    };
    double rate;

    if (!parse_with_unit(text, units, COUNT_OF(units), &rate) || rate > 1e15 ||
        (rate > 0 && rate < 1024))
        return "bytes a second, from 1K up, such as 50M, or 0 for no limit";
    *bytes_a_second = (uint64_t)rate;
    return NULL;
}

const char *parse_weight(const char *text, double *weight)
{
    const char *rest;

    if (!parse_decimal(text, weight, &rest) || *rest || *weight < 1e-9 || *weight > 1e15)
        return "a positive number, such as 150 or 2.5";
    return NULL;
}

const char *parse_yes_no(const char *text, bool *yes)
{
    static const char *const words[] = {"no", "yes", "false", "true", "off", "on", "0", "1"};

    for (size_t i = 0; i < COUNT_OF(words); i++)
        if (strcasecmp(text, words[i]) == 0) {
            *yes = i % 2;
            return NULL;
        }
    return "yes or no";
}
