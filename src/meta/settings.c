#include "meta/settings.h"

#include "base/clock.h"

struct settings settings_default(void)
{
    return (struct settings){.rebuild_after = 60 * SECOND,
                             .io_timeout = 10 * SECOND,
                             .wake_timeout = 60 * SECOND,
                             .scrub_every = SECOND * 30 * 86400,
                             .snapshot_dir = DEFAULT_SNAPSHOT_DIR};
}

struct backend_settings backend_settings_copy(const struct backend_settings *backend)
{
    struct backend_settings copy = *backend;

    copy.name = copy_or_null(backend->name);
    copy.path = copy_or_null(backend->path);
    copy.domain = copy_or_null(backend->domain);
    copy.shell = copy_or_null(backend->shell);
    copy.remote_path = copy_or_null(backend->remote_path);
    return copy;
}

void backend_settings_free(struct backend_settings *backend)
{
    free(backend->name);
    free(backend->path);
    free(backend->domain);
    free(backend->shell);
    free(backend->remote_path);
}

struct settings settings_copy(const struct settings *settings)
{
    struct settings copy = *settings;

    copy.on_event = copy_or_null(settings->on_event);
    copy.index_dir = copy_or_null(settings->index_dir);
    copy.key_file = copy_or_null(settings->key_file);
    copy.backends = (__typeof__(copy.backends)){0};
    FOR_EACH_ITEM(backend, settings->backends)
        ARRAY_PUSH(copy.backends, backend_settings_copy(backend));
    return copy;
}

void settings_free(struct settings *settings)
{
    FOR_EACH_ITEM(backend, settings->backends)
        backend_settings_free(backend);
    free(settings->backends.items);
    free(settings->on_event);
    free(settings->index_dir);
    free(settings->key_file);
    *settings = (struct settings){0};
}

void settings_follow_members(struct settings *settings, unsigned members)
{
    if (settings->automatic)
        settings->code = spec_default(members, settings->survive ? settings->survive
                                                                 : spec_default_tolerance(members));
}

bool settings_expect_key(const struct settings *settings)
{
    return settings->encrypted || settings->key_file;
}

struct spec_text settings_code_name(const struct settings *settings)
{
    return settings->automatic ? (struct spec_text){"auto"} : spec_format(&settings->code);
}

int64_t settings_longest_wait(const struct settings *settings)
{
    return MAX(settings->io_timeout, settings->wake_timeout);
}

unsigned settings_members_needed(const struct settings *settings, unsigned members)
{
    return MAX(members / 2 + 1, members - MIN(members, settings->code.tolerance));
}

unsigned settings_member_count(const struct settings *settings)
{
    unsigned count = 0;

    FOR_EACH_ITEM(backend, settings->backends)
        count += !backend->spare;
    return count;
}
