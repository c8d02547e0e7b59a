#include "config/edit.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "config/keys.h"
#include "config/values.h"

/* NULL if no way of writing it would read back the same. */
static char *quoted(const char *value)
{
    char *bare = trimmed(value, strlen(value));
    bool plain = strcmp(bare, value) == 0 && !strpbrk(value, ";#") &&
                 !strchr("\"'\xe2", *value ? *value : 'x');

    free(bare);
    if (strpbrk(value, "\r\n"))
        return NULL;
    if (plain)
        return xstrdup(value);
    if (!strchr(value, '"'))
        return xasprintf("\"%s\"", value);
    return strchr(value, '\'') ? NULL : xasprintf("'%s'", value);
}

/* The line after a section's last key. */
static size_t section_end(const struct config *config, int backend)
{
    size_t end = 0;

    FOR_EACH_ITEM(mark, config->marks)
        if (mark->backend == backend)
            end = mark->line + 1;
    return end;
}

/* So that a bad value is not blamed on a line of the file. */
static int check_value(const struct config_key *key, const char *value, struct why *why)
{
    struct settings pool = {0};
    struct backend_settings backend = {0};
    int error =
        config_key_apply(key, value, "/", key->of_backend ? (void *)&backend : (void *)&pool, why);

    settings_free(&pool);
    backend_settings_free(&backend);
    return error;
}

static char *with_value(const char *line, const struct config_mark *mark, const char *value)
{
    const char *rest = line + mark->value_end;

    return xasprintf("%.*s%s%s%s", (int)mark->value_start, line, value,
                     *rest && !blank_length(rest) ? " " : "", rest);
}

int config_set(struct config *config, int backend, const char *name, const char *value,
               struct why *why)
{
    const struct config_key *key = config_key_find(name, backend >= 0, why);

    if (!key || check_value(key, value, why))
        return -EINVAL;
    char *text = quoted(value);
    if (!text)
        return FAIL(
            why, -EINVAL,
            "a config cannot hold '%s'; use a value without line breaks or both kinds of quote",
            value);
    const struct config_mark *mark = config_find(config, backend, key->name);
    if (mark) {
        char **line = &config->lines.list.items[mark->line],
             *changed = with_value(*line, mark, text);
        free(*line);
        *line = changed;
    } else {
        size_t at = section_end(config, backend);
        if (!at)
            lines_insert(&config->lines, at++, xstrdup("[pool]"));
        lines_insert(&config->lines, at, xasprintf("%s = %s", key->name, text));
    }
    free(text);
    return config_parse(config, false, why);
}

int config_set_code(struct config *config, const char *code, unsigned survive, struct why *why)
{
    int error = config_set(config, -1, "code", code, why);
    const struct config_mark *mark = config_find(config, -1, "survive");
    char losses[16];

    snprintf(losses, sizeof(losses), "%u", survive);
    if (!error && config->settings.automatic)
        return config_set(config, -1, "survive", losses, why);
    if (error || !mark)
        return error;
    lines_remove(&config->lines, mark->line);
    return config_parse(config, false, why);
}

int config_assign(struct config *config, const char *assignment, struct why *why)
{
    const char *equals = strchr(assignment, '=');

    if (!equals)
        return FAIL(why, -EINVAL, "'%s' sets nothing; write KEY=VALUE, or BACKEND.KEY=VALUE",
                    assignment);
    char *key = trimmed(assignment, (size_t)(equals - assignment)), *dot = strrchr(key, '.');
    char *value = trimmed(equals + 1, strlen(equals + 1));
    if (dot)
        *dot = '\0';
    int backend = dot ? config_backend_named(config, key) : -1, error;
    if (dot && backend < 0)
        error = FAIL(why, -EINVAL, "there is no backend '%s'; 'galloper status' lists them", key);
    else if (!dot && config_key_find(key, true, why))
        error = FAIL(why, -EINVAL, "%s is set for one backend; write it as in %s.%s=%s", key,
                     config->settings.backends.count ? config->settings.backends.items[0].name
                                                     : "BACKEND",
                     key, value);
    else
        error = config_set(config, backend, dot ? dot + 1 : key, value, why);
    free(key);
    free(value);
    return error;
}

static double weight_of_members(const struct settings *settings)
{
    double sum = 0;

    FOR_EACH_ITEM(backend, settings->backends)
        sum += backend->spare ? 0 : backend->weight;
    return sum;
}

/* Weights have no unit, so a spare's means something only beside the others'. */
static int scale_spares(struct config *config, double factor, struct why *why)
{
    int error = 0;

    for (size_t i = 0; !error && i < config->settings.backends.count; i++) {
        const struct backend_settings *backend = &config->settings.backends.items[i];
        char weight[48];
        snprintf(weight, sizeof(weight), "%.6g", backend->weight * factor);
        if (backend->spare && !parse_weight(weight, &(double){0}))
            error = config_set(config, (int)i, "weight", weight, why);
    }
    return error;
}

int config_set_weights(struct config *config, const char *list, struct why *why)
{
    double before = weight_of_members(&config->settings);
    unsigned members = settings_member_count(&config->settings), given = 1;
    int error = 0;

    for (const char *at = list; *at; at++)
        given += *at == ',';
    if (given != members)
        return FAIL(why, -EINVAL,
                    "--weights has %u values for %u backends; give one for each, or 'auto'", given,
                    members);
    for (size_t i = 0; !error && i < config->settings.backends.count; i++) {
        if (config->settings.backends.items[i].spare)
            continue;
        char *weight = trimmed(list, strcspn(list, ","));
        error = config_set(config, (int)i, "weight", weight, why);
        list += strcspn(list, ",") + (--given > 0);
        free(weight);
    }
    return error ? error : scale_spares(config, weight_of_members(&config->settings) / before, why);
}

int config_add_backend(struct config *config, const struct backend_settings *backend, int after,
                       struct why *why)
{
    size_t at = after < 0 ? config->lines.list.count : section_end(config, after);
    int index = after < 0 ? (int)config->settings.backends.count : after + 1;
    char weight[48];

    snprintf(weight, sizeof(weight), "%.9f", backend->weight);
    for (size_t end = strlen(weight) - 1; weight[end] == '0' || weight[end] == '.'; end--) {
        bool last = weight[end] == '.';
        weight[end] = '\0';
        if (last)
            break;
    }
    const char *const settings[][2] = {{"path", backend->path},
                                       {"weight", weight},
                                       {"spare", backend->spare ? "yes" : NULL},
                                       {"domain", backend->domain}};
    lines_insert(&config->lines, at, xstrdup(""));
    lines_insert(&config->lines, at + 1, xasprintf("[backend %s]", backend->name));
    int error = config_parse(config, false, why);
    for (size_t i = 0; !error && i < COUNT_OF(settings); i++)
        if (settings[i][1])
            error = config_set(config, index, settings[i][0], settings[i][1], why);
    return error;
}

int config_remove_backend(struct config *config, int backend, struct why *why)
{
    size_t header = config_find(config, backend, NULL)->line;

    for (size_t i = config->marks.count; i-- > 0;)
        if (config->marks.items[i].backend == backend)
            lines_remove(&config->lines, config->marks.items[i].line);
    if (header > 0 && !*skip_blanks(config->lines.list.items[header - 1]))
        lines_remove(&config->lines, header - 1);
    return config_parse(config, false, why);
}

int config_rename_backend(struct config *config, int backend, const char *name, struct why *why)
{
    char **line = &config->lines.list.items[config_find(config, backend, NULL)->line];
    char *renamed = xasprintf("[backend %s%s", name, strchr(*line, ']'));

    free(*line);
    *line = renamed;
    return config_parse(config, false, why);
}

/* How many bytes at the end of `path` are whole parts that `other` ends in too. */
static size_t shared_ending(const char *path, const char *other)
{
    for (const char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/'))
        if (text_ends_with(other, slash))
            return strlen(slash);
    return 0;
}

static char *telling_part(const struct config *config, const char *path, char *const *to_come,
                          size_t count)
{
    size_t shared = 0;

    FOR_EACH_ITEM(backend, config->settings.backends)
        shared = MAX(shared, shared_ending(path, backend->path));
    for (size_t i = 0; i < count; i++)
        shared = MAX(shared, shared_ending(path, to_come[i]));
    const char *end = path + strlen(path) - shared,
               *slash = memrchr(path, '/', (size_t)(end - path));
    return slash ? xmemdup(slash + 1, (size_t)(end - slash - 1)) : xstrdup("");
}

char *config_suggest_name(const struct config *config, const char *path, char *const *to_come,
                          size_t count)
{
    char *name = telling_part(config, path, to_come, count), *bare = trimmed(name, strlen(name));
    struct why unused;
    bool usable = strcmp(name, bare) == 0 && name[0] != '-' && strlen(name) < MAX_NAME_LENGTH - 8 &&
                  !config_check_name(name, &unused);

    free(bare);
    for (size_t n = config->settings.backends.count + 1;
         !usable || config_backend_named(config, name) >= 0; n++) {
        free(name);
        name = xasprintf("disk%zu", n);
        usable = true;
    }
    return name;
}

int config_save(struct config *config, bool fresh, struct why *why)
{
    int error = config_parse(config, true, why);

    return error ? error : lines_write(config->path, &config->lines, fresh, why);
}

void config_portable_text(const struct config *config, struct buffer *text)
{
    struct lines copy = {0};

    FOR_EACH_ITEM(line, config->lines.list)
        ARRAY_PUSH(copy.list, xstrdup(*line));
    FOR_EACH_ITEM(mark, config->marks) {
        struct why unused;
        const struct config_key *key =
            mark->key ? config_key_find(mark->key, mark->backend >= 0, &unused) : NULL;
        const void *section = mark->backend >= 0
                                  ? (const void *)&config->settings.backends.items[mark->backend]
                                  : (const void *)&config->settings;
        const char *path = key && key->type == KEY_IS_LOCAL_PATH
                               ? *(char *const *)((const char *)section + key->offset)
                               : NULL;
        char *value = path ? quoted(path) : NULL;
        if (value) {
            assert(copy.list.items && (size_t)mark->line < copy.list.count);
            free(copy.list.items[mark->line]);
            copy.list.items[mark->line] =
                with_value(config->lines.list.items[mark->line], mark, value);
        }
        free(value);
    }
    lines_encode(&copy, text);
    lines_free(&copy);
}
