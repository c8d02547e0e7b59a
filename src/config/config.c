/*
 * inih tells keys from comments and mistakes. It cuts long lines, joins indented ones, and passes
 * over empty sections, so it is fed each line trimmed, and headers and values are taken from ours.
 */
#include "config/config.h"

#include <errno.h>
#include <ini.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/path.h"
#include "base/rights.h"
#include "base/text.h"
#include "config/keys.h"
#include "meta/history.h"

#define NO_SECTION (-2)

struct parser {
    struct config *config;
    char *folder;
    size_t next_line;
    int backend;
    bool failed;
    size_t failed_line;
    struct why why;
};

static bool is_comment_or_end(const char *text)
{
    text = skip_blanks(text);
    return !*text || *text == ';' || *text == '#';
}

/* The text inside quotes, straight or curly, if only a comment follows. Sets *end after them. */
static char *unquote(const char *text, const char **end)
{
    static const char *const pairs[][2] = {{"\"", "\""},
                                           {"'", "'"},
                                           {"\xe2\x80\x9c", "\xe2\x80\x9d"},
                                           {"\xe2\x80\x98", "\xe2\x80\x99"}};

    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        if (strncmp(text, pairs[i][0], strlen(pairs[i][0])) != 0)
            continue;
        const char *inside = text + strlen(pairs[i][0]), *close = strstr(inside, pairs[i][1]);
        if (close && is_comment_or_end(close + strlen(pairs[i][1]))) {
            *end = close + strlen(pairs[i][1]);
            return xmemdup(inside, (size_t)(close - inside));
        }
    }
    return NULL;
}

/* A comment starts with one of `marks` after a blank. `text` is preceded by the '='. */
static char *before_comment(const char *text, const char *marks)
{
    const char *at = text;

    while (*at &&
           !(blank_length(at) && at[blank_length(at)] && strchr(marks, at[blank_length(at)])))
        at++;
    return trimmed(text, (size_t)(at - text));
}

static bool exists(const struct parser *parser, const char *path)
{
    char *full = path_join(parser->folder, path);
    bool found = *path && access(full, F_OK) == 0;

    free(full);
    return found;
}

static char *read_value(struct parser *parser, const struct config_key *key,
                        struct config_mark *mark)
{
    const char *line = parser->config->lines.list.items[mark->line];
    const char *raw = line + strcspn(line, "=:") + 1, *start = skip_blanks(raw), *end = NULL;
    char *value = unquote(start, &end);

    if (!value && key->is_path && (*start == '"' || *start == '\'')) {
        why_set(&parser->why, "the quotes around %s do not match; put the whole value in one pair",
                key->name);
        return NULL;
    }
    if (!value) {
        char *with_hash = before_comment(raw, ";");
        value = before_comment(raw, ";#");
        /* Only here does a config's meaning depend on what is on the disk. */
        bool ambiguous = key->is_path && strcmp(value, with_hash) != 0;
        if (ambiguous && exists(parser, with_hash)) {
            replace_string(&value, with_hash);
        } else if (ambiguous && !exists(parser, value)) {
            why_set(&parser->why, "'%s' may end in a comment or not; put the path in quotes",
                    with_hash);
            replace_string(&value, NULL);
        }
        free(with_hash);
        end = start + (value ? strlen(value) : 0);
    }
    mark->value_start = (size_t)(start - line);
    mark->value_end = (size_t)(end - line);
    return value;
}

static int take_key(struct parser *parser, const char *name)
{
    struct config *config = parser->config;

    if (parser->backend == NO_SECTION)
        return FAIL(&parser->why, -EINVAL,
                    "'%s' stands before any section; start the file with [pool]", name);
    const struct config_key *key = config_key_find(name, parser->backend >= 0, &parser->why);
    if (!key)
        return -EINVAL;
    const struct config_mark *earlier = config_find(config, parser->backend, key->name);
    if (earlier)
        return FAIL(&parser->why, -EINVAL, "%s is already set on line %zu; remove one of them",
                    key->name, earlier->line + 1);

    struct config_mark mark = {
        .backend = parser->backend, .key = key->name, .line = parser->next_line - 1};
    void *section = parser->backend >= 0 ? (void *)&config->settings.backends.items[parser->backend]
                                         : (void *)&config->settings;
    char *value = read_value(parser, key, &mark);
    int error =
        value ? config_key_apply(key, value, parser->folder, section, &parser->why) : -EINVAL;
    ARRAY_PUSH(config->marks, mark);
    free(value);
    return error;
}

static void note_result(struct parser *parser, int error)
{
    parser->failed = error != 0;
    parser->failed_line = parser->next_line;
}

static int on_key(void *context, const char *section, const char *name, const char *cut_value)
{
    char *key = trimmed(name, strlen(name));

    note_result(context, take_key(context, key));
    free(key);
    return 1;
}

static int start_backend(struct parser *parser, const char *text)
{
    struct config *config = parser->config;
    const char *end;
    char *name = unquote(text, &end);

    name = name ? name : xstrdup(text);
    int error = config_check_name(name, &parser->why);
    if (!error && config_backend_named(config, name) >= 0)
        error = FAIL(&parser->why, -EINVAL,
                     "there is already a backend '%s'; give each its own name", name);
    if (!error && config->settings.backends.count == MAX_BACKENDS)
        error = FAIL(&parser->why, -EINVAL,
                     "a pool has at most %d backends; split them between pools", MAX_BACKENDS);
    parser->backend = (int)config->settings.backends.count;
    ARRAY_PUSH(config->settings.backends, (struct backend_settings){.name = name, .weight = 1});
    return error;
}

static int take_header(struct parser *parser, const char *line)
{
    const char *close = strchr(line, ']');

    if (!close || !is_comment_or_end(close + 1))
        return FAIL(&parser->why, -EINVAL,
                    "cannot read this header; write [pool] or [backend NAME] on a line of its own");
    char *title = trimmed(line + 1, (size_t)(close - line - 1));
    int error = 0;
    if (strcasecmp(title, "pool") == 0)
        parser->backend = -1;
    else if (strncasecmp(title, "backend", 7) == 0 && blank_length(title + 7))
        error = start_backend(parser, skip_blanks(title + 7));
    else
        error = FAIL(&parser->why, -EINVAL,
                     "there is no section [%.100s]; write [pool] or [backend NAME]", title);
    ARRAY_PUSH(parser->config->marks,
               (struct config_mark){.backend = parser->backend, .line = parser->next_line - 1});
    free(title);
    return error;
}

static char *feed_line(char *out, int room, void *context)
{
    struct parser *parser = context;

    if (parser->failed || parser->next_line == parser->config->lines.list.count)
        return NULL;
    const char *line = skip_blanks(parser->config->lines.list.items[parser->next_line++]);
    if (*line == '[')
        note_result(parser, take_header(parser, line));
    snprintf(out, (size_t)room, "%.*s\n", room - 3, *line == '[' ? "" : line);
    return out;
}

static int blame(const struct config *config, size_t line, struct why *why)
{
    return FAIL(why, -EINVAL, "%s:%zu: %s", config->path, line, why->text);
}

int config_blame_path(const struct config *config, int backend, struct why *why)
{
    const struct config_mark *mark = config_find(config, backend, "path");

    return blame(config, (mark ? mark : config_find(config, backend, NULL))->line + 1, why);
}

static int check_whole(const struct config *config, struct why *why)
{
    const struct backend_settings *backends = config->settings.backends.items;

    if (!config->settings.backends.count)
        return FAIL(why, -EINVAL,
                    "%s names no backends; give each a [backend NAME] section with a path",
                    config->path);
    for (size_t i = 0; i < config->settings.backends.count; i++) {
        if (!backends[i].path) {
            why_set(why, "the backend '%s' has no path; add 'path = DIRECTORY'", backends[i].name);
            return config_blame_path(config, (int)i, why);
        }
        for (size_t j = 0; j < i; j++)
            if (path_is_within(backends[i].path, backends[j].path) ||
                path_is_within(backends[j].path, backends[i].path)) {
                why_set(why, "%s overlaps the backend '%s'; give each its own directory",
                        backends[i].path, backends[j].name);
                return config_blame_path(config, (int)i, why);
            }
    }
    return 0;
}

int config_parse(struct config *config, bool whole, struct why *why)
{
    char *path = xstrdup(config->path);
    struct parser parser = {.config = config, .folder = dirname(path), .backend = NO_SECTION};

    settings_free(&config->settings);
    config->settings = settings_default();
    config->marks.count = 0;
    int bad_line = ini_parse_stream(feed_line, &parser, on_key, &parser);
    free(path);
    if (bad_line) {
        why_set(why, "cannot read this line; write KEY = VALUE, or start a comment with ';'");
        return blame(config, (size_t)bad_line, why);
    }
    if (parser.failed) {
        *why = parser.why;
        return blame(config, parser.failed_line, why);
    }
    settings_follow_members(&config->settings, settings_member_count(&config->settings));
    return whole ? check_whole(config, why) : 0;
}

int config_start(const char *path, struct config *config, struct why *why)
{
    char *for_folder = xstrdup(path), *for_name = xstrdup(path);
    char *folder = realpath(dirname(for_folder), NULL);
    int error = folder ? 0 : -errno;

    *config = (struct config){.settings = settings_default()};
    config->path = folder ? path_join(folder, basename(for_name)) : xstrdup(path);
    free(folder);
    free(for_folder);
    free(for_name);
    return error ? FAIL(why, error, "cannot reach %s: %s; check the path", path, strerror(-error))
                 : 0;
}

int config_load(const char *path, struct config *config, struct why *why)
{
    /* Relative paths must mean the same through a link to the file. */
    char *real = realpath(path, NULL);
    int error = config_start(real ? real : path, config, why);

    free(real);
    if (!error)
        error = lines_read(path, &config->lines, why);
    return error ? error : config_parse(config, true, why);
}

void config_free(struct config *config)
{
    free(config->path);
    free(config->marks.items);
    lines_free(&config->lines);
    settings_free(&config->settings);
    *config = (struct config){0};
}

const struct config_mark *config_find(const struct config *config, int backend, const char *key)
{
    FOR_EACH_ITEM(mark, config->marks)
        if (mark->backend == backend &&
            (key && mark->key ? strcmp(key, mark->key) == 0 : key == mark->key))
            return mark;
    return NULL;
}

int config_backend_named(const struct config *config, const char *name)
{
    for (size_t i = 0; i < config->settings.backends.count; i++)
        if (strcmp(config->settings.backends.items[i].name, name) == 0)
            return (int)i;
    return -1;
}

int config_resolve_history(const struct config *config, const char *given, const char **name,
                           struct why *why)
{
    *name = given;
    return history_is_name(given) ? 0 : config_resolve_backend(config, given, name, why);
}

int config_resolve_backend(const struct config *config, const char *given, const char **name,
                           struct why *why)
{
    char *path = path_absolute(given);
    int named = config_backend_named(config, given);

    *name = named >= 0 ? config->settings.backends.items[named].name : NULL;
    FOR_EACH_ITEM(backend, config->settings.backends)
        if (!*name && path && strcmp(backend->path, path) == 0)
            *name = backend->name;
    free(path);
    return *name ? 0
                 : FAIL(why, -ENOENT, "'%s' is not a backend; give a name or a path from %s", given,
                        config->path);
}

bool config_may_be_obeyed(const struct config *config)
{
    uid_t owner = config->lines.owner;

    return !rights_include_root() || owner == 0 || owner == geteuid();
}
