#include <errno.h>
#include <string.h>

#include "base/text.h"
#include "fuse/mount.h"

/* mount(8) passes some of its own options on, and libfuse fails on what it does not know. */
static const char *const ignored[] = {
    "defaults",   "auto",
    "noauto",     "nofail",
    "_netdev",    "user",
    "users",      "nouser",
    "owner",      "group",
    "nodiratime", "diratime",
    "lazytime",   "nolazytime",
    "iversion",   "noiversion",
    "acl",        "user_xattr",
    "silent",     "loud",
    "nomand",     "default_permissions",
    "nonempty",
};
static const char *const ignored_prefixes[] = {"x-", "X-", "comment=", "user="};
static const char *const passed[] = {"suid", "nosuid", "dev",     "nodev",        "exec", "noexec",
                                     "sync", "async",  "dirsync", "auto_unmount", "debug"};
static const char *const passed_prefixes[] = {
    "context=", "fscontext=", "defcontext=", "rootcontext="};
static const char *const ours[] = {"ro",          "rw",          "degraded",   "takeover",
                                   "allow_other", "private",     "allow_root", "noatime",
                                   "relatime",    "strictatime", "atime"};

static bool is_among(const char *option, const char *const *list, size_t count, bool as_prefix)
{
    for (size_t i = 0; i < count; i++)
        if (strncmp(option, list[i], strlen(list[i]) + !as_prefix) == 0)
            return true;
    return false;
}

static void pass_on(struct mount_options *options, const char *option)
{
    put_bytes(&options->for_libfuse, ",", 1);
    put_bytes(&options->for_libfuse, option, strlen(option));
}

static void apply_ours(struct mount_options *options, const char *option)
{
    if (strcmp(option, "ro") == 0 || strcmp(option, "rw") == 0)
        options->read_only = option[1] == 'o';
    else if (strcmp(option, "degraded") == 0)
        options->degraded = true;
    else if (strcmp(option, "takeover") == 0)
        options->takeover = true;
    else if (strcmp(option, "noatime") == 0)
        options->atime_rule = ATIME_NEVER;
    else if (strstr(option, "atime"))
        options->atime_rule = strcmp(option, "strictatime") == 0 ? ATIME_STRICT : ATIME_RELATIVE;
    else
        options->shared = strcmp(option, "allow_other") == 0;
    if (strcmp(option, "allow_root") == 0)
        pass_on(options, option);
}

static int apply(struct mount_options *options, const char *option, bool sloppy, struct why *why)
{
    if (is_among(option, ours, COUNT_OF(ours), false))
        apply_ours(options, option);
    else if (is_among(option, passed, COUNT_OF(passed), false) ||
             is_among(option, passed_prefixes, COUNT_OF(passed_prefixes), true))
        pass_on(options, option);
    else if (strcmp(option, "remount") == 0)
        return FAIL(why, -EINVAL,
                    "a pool cannot be remounted in place; unmount it, and mount it again");
    else if (!sloppy && !is_among(option, ignored, COUNT_OF(ignored), false) &&
             !is_among(option, ignored_prefixes, COUNT_OF(ignored_prefixes), true)) {
        const char *closest = text_closest(option, ours, COUNT_OF(ours));
        if (closest)
            return FAIL(why, -EINVAL, "there is no mount option '%s'; did you mean '%s'?", option,
                        closest);
        return FAIL(why, -EINVAL, "there is no mount option '%s'; see 'galloper mount --help'",
                    option);
    }
    return 0;
}

int mount_options_parse(struct mount_options *options, const char *text, bool sloppy,
                        struct why *why)
{
    char *copy = xstrdup(text), *rest = NULL;
    int error = 0;

    for (char *option = strtok_r(copy, ",", &rest); option && !error;
         option = strtok_r(NULL, ",", &rest))
        error = apply(options, option, sloppy, why);
    free(copy);
    return error;
}
