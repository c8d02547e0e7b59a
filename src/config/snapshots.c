#include "config/snapshots.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "config/lines.h"
#include "config/values.h"
#include "snapshot/snapshot.h"

#define DAY 86400
#define MOST_KEPT (MOST_SNAPSHOTS / 2) /* The rest are for people to take. */
#define SCHEDULE_FORM                                                                              \
    "none, or periods with how many of each to keep, such as hourly:24,daily:30; a period is "     \
    "hourly, daily, weekly, monthly, yearly, or whole seconds up to 365d, such as 15m"

static bool parse_period(const char *text, struct keep_rule *rule)
{
    static const struct {
        const char *name;
        struct keep_rule rule;
    } named[] = {{"hourly", {.seconds = 3600}},
                 {"daily", {.seconds = DAY}},
                 {"weekly", {.seconds = 7 * DAY}},
                 {"monthly", {.seconds = 30 * DAY + DAY / 2, .months = 1}},
                 {"yearly", {.seconds = 365 * DAY + DAY / 4, .months = 12}}};
    int64_t length;

    for (size_t i = 0; i < COUNT_OF(named); i++)
        if (strcasecmp(text, named[i].name) == 0) {
            *rule = named[i].rule;
            return true;
        }
    if (parse_duration(text, &length) || !length || length % SECOND || length / SECOND / 365 > DAY)
        return false;
    *rule = (struct keep_rule){.seconds = (uint32_t)(length / SECOND)};
    return true;
}

static bool parse_rule(const char *text, struct keep_rule *rule)
{
    size_t length = strcspn(text, ":");
    char *period = trimmed(text, length);
    const char *digits = text + length + (text[length] == ':'), *rest;
    double count;
    bool valid = parse_period(period, rule) &&
                 parse_decimal(digits + strspn(digits, " \t"), &count, &rest) && !*rest &&
                 count >= 1 && count <= UINT16_MAX && count == (unsigned)count;

    rule->count = valid ? (unsigned)count : 0;
    free(period);
    return valid;
}

static int shortest_first(const void *a, const void *b)
{
    return ORDER_OF(((const struct keep_rule *)a)->seconds, ((const struct keep_rule *)b)->seconds);
}

static const char *check_rules(struct schedule *schedule)
{
    unsigned kept = 0;

    static_assert(MOST_KEPT == 10000, "the message says so");
    qsort(schedule->rules, schedule->count, sizeof(schedule->rules[0]), shortest_first);
    for (unsigned i = 0; i < schedule->count; i++) {
        kept += schedule->rules[i].count;
        if (i && schedule->rules[i].seconds == schedule->rules[i - 1].seconds)
            return "a list that names each period once";
    }
    return kept > MOST_KEPT ? "a list that keeps at most 10000 in all" : NULL;
}

const char *parse_schedule(const char *text, struct schedule *schedule)
{
    char *copy = xstrdup(text), *rest = *text && strcasecmp(text, "none") != 0 ? copy : NULL;
    const char *expected = NULL;

    static_assert(MOST_KEEP_RULES == 8, "the message says so");
    *schedule = (struct schedule){0};
    for (const char *rule; !expected && (rule = strsep(&rest, ","));) {
        if (schedule->count == MOST_KEEP_RULES)
            expected = "a list of at most 8 periods";
        else if (!parse_rule(rule, &schedule->rules[schedule->count++]))
            expected = SCHEDULE_FORM;
    }
    free(copy);
    return expected ? expected : check_rules(schedule);
}

const char *parse_snapshot_dir(const char *text, char name[NAME_MAX + 1])
{
    if (!snapshot_name_is_valid(text))
        return "none, or a name for a directory, without a slash, such as .snapshots";
    snprintf(name, NAME_MAX + 1, "%s", strcasecmp(text, "none") == 0 ? "" : text);
    return NULL;
}
