#include "config/warnings.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <mntent.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/text.h"
#include "fuse/mount_table.h"
#include "store/space.h"

static unsigned first_of_domain(const struct backend_settings *backends, unsigned at)
{
    for (unsigned i = 0; backends[at].domain && i < at; i++)
        if (backends[i].domain && strcmp(backends[i].domain, backends[at].domain) == 0)
            return i;
    return at;
}

static void warn_of_crowded_domains(const struct settings *settings)
{
    const struct code_spec *code = &settings->code;
    struct candidate candidates[MAX_BACKENDS];

    for (unsigned i = 0; i < settings->backends.count; i++)
        candidates[i] = (struct candidate){.domain = first_of_domain(settings->backends.items, i),
                                           .usable = !settings->backends.items[i].spare};
    unsigned crowd = spread_domain_limit(candidates, settings->backends.count, code->nodes);
    bool one_domain = crowd == code->nodes;
    if (crowd > MAX(code->tolerance, 1) && settings->automatic && !one_domain)
        log_error("warning: one domain must hold %u of the shards of a segment of full width, so "
                  "new ones are narrower, and less data fits; add backends in other domains, and "
                  "to code stored data so too, run 'galloper convert --code auto'",
                  crowd);
    else if (crowd > MAX(code->tolerance, 1))
        log_error("warning: one domain must hold %u of a segment's shards, and %s survives the "
                  "loss of any %u; add backends in other domains",
                  crowd, spec_format(code).text, code->tolerance);
}

/* These two return a mount point that is missing between `holder` and the path, or NULL. */
static char *missing_by_fstab(const char *path, const char *holder)
{
    FILE *table = setmntent(_PATH_MNTTAB, "re");
    char text[4 * PATH_MAX], *missing = NULL;
    struct mntent entry;

    while (table && !missing && getmntent_r(table, &entry, text, sizeof(text)))
        if (entry.mnt_dir[0] == '/' && path_is_within(path, entry.mnt_dir) &&
            !path_is_within(holder, entry.mnt_dir))
            missing = xstrdup(entry.mnt_dir);
    if (table)
        endmntent(table);
    return missing;
}

static char *missing_in(const char *folder, const char *path, const char *holder)
{
    size_t length = strlen(folder);

    if (length < 2 || !path_is_within(path, folder) || !path_is_within(folder, holder) ||
        !path[length])
        return NULL;
    return xmemdup(path, length + 1 + strcspn(path + length + 1, "/"));
}

static char *missing_mount(const struct settings *settings, const char *path)
{
    static const char *const usual[] = {"/mnt", "/media"};
    char *holder = mounted_point_holding(path), *missing = missing_by_fstab(path, holder);

    for (size_t i = 0; !missing && strcmp(holder, "/") == 0 && i < COUNT_OF(usual); i++)
        missing = missing_in(usual[i], path, holder);
    /* Beside another backend's disk. */
    for (size_t i = 0; !missing && i < settings->backends.count; i++) {
        char *other = mounted_point_holding(settings->backends.items[i].path);
        if (strcmp(other, holder) != 0)
            missing = missing_in(dirname(other), path, holder);
        free(other);
    }
    free(holder);
    return missing;
}

void warn_of_bare_mount_points(const struct settings *settings, const char *only)
{
    FOR_EACH_ITEM(backend, settings->backends) {
        char *real =
            !only || strcmp(only, backend->name) == 0 ? realpath(backend->path, NULL) : NULL;
        char *missing = real ? missing_mount(settings, real) : NULL;
        if (missing)
            log_error("warning: %s looks like a mount point, but no disk is mounted on it; if one "
                      "was forgotten, %s is on the wrong disk, and 'galloper replace' moves it",
                      missing, backend->name);
        free(missing);
        free(real);
    }
}

void warn_of_settings(const struct settings *settings)
{
    if (settings->code.family)
        warn_of_crowded_domains(settings);
    if (settings->on_event && access(settings->on_event, X_OK))
        log_error("warning: on_event, %s, cannot be run: %s; give a program, with no arguments",
                  settings->on_event, strerror(errno));
}
