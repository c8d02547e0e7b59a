#include "snapshot/schedule.h"

#include "base/clock.h"
#include "snapshot/snapshot.h"

#define WEEK (7 * 86400)
#define FIRST_MONDAY (4 * 86400)

static int64_t period_of(const struct keep_rule *rule, time_t time)
{
    struct tm parts;

    if (rule->months && gmtime_r(&time, &parts))
        return ((int64_t)parts.tm_year * 12 + parts.tm_mon) / rule->months;
    return (time - (rule->seconds % WEEK ? 0 : FIRST_MONDAY)) / rule->seconds;
}

static bool is_on_schedule(const struct snapshot *snapshot)
{
    return snapshot->is_scheduled && !snapshot->is_deleted;
}

/* Marks the first of each of the rule's last periods that have one; or with `each`, the last ones.
 */
static void mark_kept(const struct fs *fs, const struct keep_rule *rule, bool each, bool *kept)
{
    struct map firsts = {0};

    for (size_t at = fs->snapshots.table.count; at-- > 0;) {
        const struct snapshot *snapshot = &fs->snapshots.table.items[at];
        int64_t period = each ? snapshot->id : period_of(rule, snapshot->time.tv_sec);
        if (!is_on_schedule(snapshot) ||
            (firsts.count == rule->count && !map_get(&firsts, KEY_OF(period))))
            continue;
        bool *later = map_put(&firsts, KEY_OF(period), &kept[at]);
        if (later)
            *later = false;
        kept[at] = true;
    }
    map_clear(&firsts, NULL);
}

static int thin(struct fs *fs)
{
    const struct schedule *schedule = &fs->meta->settings.snapshots;
    size_t count = fs->snapshots.table.count;
    bool *kept = xcalloc(count * MOST_KEEP_RULES, sizeof(*kept));
    ARRAY(uint32_t) surplus = {0};
    int error = 0;

    for (size_t rule = 0; rule < schedule->count; rule++)
        mark_kept(fs, &schedule->rules[rule], rule == 0, kept + rule * count);
    for (size_t at = 0; schedule->count && at < count; at++) {
        bool is_kept = !is_on_schedule(&fs->snapshots.table.items[at]);
        for (size_t rule = 0; rule < schedule->count; rule++)
            is_kept |= kept[rule * count + at];
        if (!is_kept)
            ARRAY_PUSH(surplus, fs->snapshots.table.items[at].id);
    }
    for (size_t i = 0; !error && i < surplus.count; i++)
        error = snapshot_delete(fs, surplus.items[i]);
    free(surplus.items);
    free(kept);
    return error;
}

static bool has_one_in(const struct fs *fs, const struct keep_rule *rule, int64_t period)
{
    FOR_EACH_ITEM(snapshot, fs->snapshots.table)
        if (is_on_schedule(snapshot) && period_of(rule, snapshot->time.tv_sec) == period)
            return true;
    return false;
}

int schedule_step(struct fs *fs, struct timetable *timetable, struct timespec wall, int64_t now)
{
    struct keep_rule rule = fs->meta->settings.snapshots.rules[0];

    if (!fs->meta->settings.snapshots.count || fs->read_only)
        return 0;
    int64_t period = period_of(&rule, wall.tv_sec);
    if (timetable->seconds == rule.seconds &&
        (timetable->period == period || now < timetable->not_before))
        return 0;
    *timetable = (struct timetable){rule.seconds, period, 0};
    if (!snapshot_would_differ(fs) || has_one_in(fs, &rule, period))
        return 0;
    int result = snapshot_take(fs, NULL, SNAPSHOT_SCHEDULED, wall);
    /* However fast the clock runs, it cannot push out the real ones sooner than this. */
    timetable->not_before = now + (int64_t)rule.seconds * SECOND / (result < 0 ? 60 : 2);
    timetable->period -= result < 0;
    return result < 0 ? result : thin(fs);
}
