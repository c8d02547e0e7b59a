#include <errno.h>
#include <string.h>
#include <sys/mount.h>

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
    "nonempty",   "seclabel",
};
/* A remount is given the options that the mount table shows, too. */
static const char *const ignored_prefixes[] = {
    "x-", "X-", "comment=", "user=", "user_id=", "group_id="};
static const char *const passed[] = {"suid", "nosuid", "dev",     "nodev",        "exec", "noexec",
                                     "sync", "async",  "dirsync", "auto_unmount", "debug"};
static const char *const passed_prefixes[] = {
    "context=", "fscontext=", "defcontext=", "rootcontext="};
static const char *const ours[] = {
    "ro",         "rw",         "degraded", "takeover", "remount",     "allow_other", "private",
    "owner_only", "allow_root", "noatime",  "relatime", "strictatime", "atime",       "follow"};

/* What the kernel keeps, for a remount to change. */
static const struct {
    const char *on, *off;
    unsigned long flag;
} kernel_flags[] = {
    {"ro", "rw", MS_RDONLY},       {"nosuid", "suid", MS_NOSUID},     {"nodev", "dev", MS_NODEV},
    {"noexec", "exec", MS_NOEXEC}, {"sync", "async", MS_SYNCHRONOUS}, {"dirsync", "", MS_DIRSYNC},
};

static void note_kernel_flag(struct mount_options *options, const char *option)
{
    for (size_t i = 0; i < COUNT_OF(kernel_flags); i++) {
        bool on = strcmp(option, kernel_flags[i].on) == 0;
        if (!on && strcmp(option, kernel_flags[i].off) != 0)
            continue;
        *(on ? &options->flags_set : &options->flags_cleared) |= kernel_flags[i].flag;
        *(on ? &options->flags_cleared : &options->flags_set) &= ~kernel_flags[i].flag;
    }
}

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
    else if (strcmp(option, "follow") == 0)
        options->follow = true;
    else if (strcmp(option, "remount") == 0)
        options->remount = true;
    else if (strstr(option, "atime")) {
        options->names_atime = true;
        options->atime_rule = strcmp(option, "noatime") == 0       ? ATIME_NEVER
                              : strcmp(option, "strictatime") == 0 ? ATIME_STRICT
                                                                   : ATIME_RELATIVE;
    } else {
        options->names_sharing = true;
        options->shared = strcmp(option, "allow_other") == 0;
    }
    if (strcmp(option, "allow_root") == 0)
        pass_on(options, option);
}

static int apply(struct mount_options *options, const char *option, bool sloppy, struct why *why)
{
    note_kernel_flag(options, option);
    if (is_among(option, ours, COUNT_OF(ours), false))
        apply_ours(options, option);
    else if (is_among(option, passed, COUNT_OF(passed), false) ||
             is_among(option, passed_prefixes, COUNT_OF(passed_prefixes), true))
        pass_on(options, option);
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
