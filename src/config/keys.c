#include "config/keys.h"

#include <assert.h>
#include <errno.h>
#include <limits.h>
#include <string.h>

#include "base/clock.h"
#include "base/path.h"
#include "base/text.h"
#include "config/lines.h"
#include "config/snapshots.h"
#include "config/values.h"

#define POOL(field) offsetof(struct settings, field)
#define BACKEND(field) offsetof(struct backend_settings, field)
#define LONGEST_PATH (PATH_MAX - 256) /* Leaves room for a shard's path below it. */

static const struct config_key keys[] = {
    {"id", false, false, KEY_IS_ID, POOL(pool)},
    {"code", false, false, KEY_IS_CODE, POOL(code)},
    {"survive", false, false, KEY_IS_LOSSES, POOL(survive)},
    {"rebuild_after", false, false, KEY_IS_TIME, POOL(rebuild_after)},
    {"io_timeout", false, false, KEY_IS_TIMEOUT, POOL(io_timeout)},
    {"wake_timeout", false, false, KEY_IS_TIMEOUT, POOL(wake_timeout)},
    {"repair_rate", false, false, KEY_IS_RATE, POOL(repair_rate)},
    {"scrub_every", false, false, KEY_IS_TIME, POOL(scrub_every)},
    {"on_event", false, true, KEY_IS_LOCAL_PATH, POOL(on_event)},
    {"index_dir", false, true, KEY_IS_LOCAL_PATH, POOL(index_dir)},
    {"publish_shell", false, false, KEY_IS_YES_NO, POOL(publish_shell)},
    {"snapshots", false, false, KEY_IS_SCHEDULE, POOL(snapshots)},
    {"snapshot_dir", false, true, KEY_IS_SNAPSHOT_DIR, POOL(snapshot_dir)},
    {"compression", false, false, KEY_IS_COMPRESSION, POOL(compression)},
    {"encrypted", false, false, KEY_IS_YES_NO, POOL(encrypted)},
    {"key_file", false, true, KEY_IS_LOCAL_PATH, POOL(key_file)},
    {"path", true, true, KEY_IS_LOCAL_PATH, BACKEND(path)},
    {"weight", true, false, KEY_IS_WEIGHT, BACKEND(weight)},
    {"spare", true, false, KEY_IS_YES_NO, BACKEND(spare)},
    {"domain", true, false, KEY_IS_TEXT, BACKEND(domain)},
    {"shell", true, false, KEY_IS_TEXT, BACKEND(shell)},
    {"remote_path", true, true, KEY_IS_TEXT, BACKEND(remote_path)},
};

const struct config_key *config_key_find(const char *name, bool of_backend, struct why *why)
{
    const char *names[COUNT_OF(keys)];
    size_t count = 0;

    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        if (keys[i].of_backend == of_backend)
            names[count++] = keys[i].name;
        if (strcasecmp(name, keys[i].name) != 0)
            continue;
        if (keys[i].of_backend == of_backend)
            return &keys[i];
        why_set(why, "'%s' belongs in %s; move it there", name,
                of_backend ? "the [pool] section" : "a [backend NAME] section");
        return NULL;
    }
    const char *closest = text_closest(name, names, count);
    if (closest) {
        why_set(why, "there is no key '%s'; did you mean '%s'?", name, closest);
        return NULL;
    }
    why_set(why, "there is no key '%.100s'; use one of", name);
    for (size_t i = 0; i < count; i++)
        why_set(why, "%s %s", why->text, names[i]);
    return NULL;
}

static const char *parse_id(const char *value, struct id *id)
{
    struct id_text lower = {""};

    for (size_t i = 0; i < sizeof(lower.text) - 1 && value[i]; i++)
        lower.text[i] =
            (char)(value[i] >= 'A' && value[i] <= 'F' ? value[i] - 'A' + 'a' : value[i]);
    if (strlen(value) != sizeof(lower.text) - 1 || !id_parse(lower.text, id))
        return "the 32 hex digits that 'galloper create' wrote; without the line, the labels "
               "decide";
    return NULL;
}

static int parse_code(const char *value, struct settings *settings, struct why *why)
{
    settings->automatic = strcasecmp(value, "auto") == 0;
    if (settings->automatic || spec_parse(value, &settings->code, why) == 0)
        return 0;
    if (text_closest(value, (const char *const[]){"auto"}, 1))
        why_set(why, "there is no code '%.100s'; did you mean 'auto'?", value);
    return -EINVAL;
}

static const char *parse_losses(const char *value, unsigned *losses)
{
    static_assert(MOST_SURVIVED == 8, "the message says so");
    if (value[0] < '1' || value[0] > '0' + MOST_SURVIVED || value[1])
        return "a number of backends, from 1 to 8";
    *losses = (unsigned)(value[0] - '0');
    return NULL;
}

static const char *parse_compression(const char *value, unsigned *level)
{
    const char *rest = "";
    double given = 1;
    bool is_zstd =
        strncasecmp(value, "zstd", 4) == 0 &&
        (!value[4] || (value[4] == ':' && parse_decimal(skip_blanks(value + 5), &given, &rest)));

    static_assert(MOST_COMPRESSION == 19, "the message says so");
    is_zstd =
        is_zstd && !*rest && given >= 1 && given <= MOST_COMPRESSION && given == (unsigned)given;
    *level = is_zstd ? (unsigned)given : 0;
    return is_zstd || !*value || strcasecmp(value, "none") == 0
               ? NULL
               : "none, zstd, or zstd:LEVEL with a level from 1 to 19";
}

static const char *parse_local_path(const char *value, const char *folder, char **path)
{
    if (value[0] == '~' || value[0] == '$')
        return "written out in full, since no shell reads it";
    *path = *value ? path_join(folder, value) : NULL;
    return *path && strlen(*path) > LONGEST_PATH ? "a shorter path" : NULL;
}

int config_key_apply(const struct config_key *key, const char *value, const char *folder,
                     void *section, struct why *why)
{
    void *field = (char *)section + key->offset;
    const char *expected = NULL;

    switch (key->type) {
    case KEY_IS_ID:
        expected = parse_id(value, field);
        break;
    case KEY_IS_CODE:
        return parse_code(value, section, why);
    case KEY_IS_LOSSES:
        expected = parse_losses(value, field);
        break;
    case KEY_IS_TIME:
    case KEY_IS_TIMEOUT:
        expected = parse_duration(value, field);
        if (!expected && key->type == KEY_IS_TIMEOUT && *(int64_t *)field < 100 * MILLISECOND)
            expected = "at least 100ms";
        break;
    case KEY_IS_RATE:
        expected = parse_rate(value, field);
        break;
    case KEY_IS_WEIGHT:
        expected = parse_weight(value, field);
        break;
    case KEY_IS_YES_NO:
        expected = parse_yes_no(value, field);
        break;
    case KEY_IS_COMPRESSION:
        expected = parse_compression(value, field);
        break;
    case KEY_IS_SCHEDULE:
        expected = parse_schedule(value, field);
        break;
    case KEY_IS_SNAPSHOT_DIR:
        expected = parse_snapshot_dir(value, field);
        break;
    case KEY_IS_TEXT:
        replace_string(field, *value ? value : NULL);
        break;
    case KEY_IS_LOCAL_PATH:
        expected = parse_local_path(value, folder, field);
        break;
    }
    return expected ? FAIL(why, -EINVAL, "%s cannot be '%.200s'; it must be %s", key->name, value,
                           expected)
                    : 0;
}

int config_check_name(const char *name, struct why *why)
{
    char escaped[4 * MAX_NAME_LENGTH + 8];

    text_escape(escaped, sizeof(escaped), name);
    if (!*name || strlen(name) > MAX_NAME_LENGTH || strcmp(escaped, name) != 0 ||
        strpbrk(name, "/[]=\"';#"))
        return FAIL(
            why, -EINVAL,
            "'%.100s' cannot be a backend's name; use up to %d bytes of UTF-8, without / [ ] = ; # "
            "or quotes",
            name, MAX_NAME_LENGTH);
    return 0;
}
