#include "base/rights.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/alloc.h"

#define NO_GROUP 65534

/* The C library's wrappers would change every thread. */
#ifdef SYS_setresuid32
#define THREAD_SETRESUID SYS_setresuid32
#define THREAD_SETRESGID SYS_setresgid32
#else
#define THREAD_SETRESUID SYS_setresuid
#define THREAD_SETRESGID SYS_setresgid
#endif

static struct {
    bool kept;
    uid_t user;
    gid_t group;
} root_for;

/* Root's environment may hold secrets, and names places that only root can use. */
static int replace_environment(const struct passwd *account)
{
    static const char *const kept[] = {"PATH", "LANG",     "LC_ALL", "TZ",
                                       "TERM", "NO_COLOR", "TMPDIR"};
    char *values[COUNT_OF(kept)];

    for (size_t i = 0; i < COUNT_OF(kept); i++)
        values[i] = copy_or_null(getenv(kept[i]));
    int failed = clearenv();
    for (size_t i = 0; i < COUNT_OF(kept); i++) {
        if (values[i] && (strcmp(kept[i], "TMPDIR") != 0 || access(values[i], W_OK) == 0))
            failed |= setenv(kept[i], values[i], 1);
        free(values[i]);
    }
    if (account)
        failed |= setenv("HOME", account->pw_dir, 1) | setenv("USER", account->pw_name, 1) |
                  setenv("LOGNAME", account->pw_name, 1);
    return failed ? -ENOMEM : 0;
}

int rights_become(uid_t user)
{
    const struct passwd *account = getpwuid(user);
    gid_t group = account ? account->pw_gid : NO_GROUP;

    if ((account ? initgroups(account->pw_name, group) : setgroups(0, NULL)) ||
        setresgid(group, group, 0) || setresuid(user, user, 0))
        return -errno;
    root_for = (__typeof__(root_for)){true, user, group};
    return replace_environment(account);
}

int rights_give_up(void)
{
    if (!root_for.kept)
        return 0;
    root_for.kept = false;
    return setresgid(-1, -1, root_for.group) || setresuid(-1, -1, root_for.user) ? -errno : 0;
}

bool rights_include_root(void)
{
    return root_for.kept || geteuid() == 0;
}

void rights_borrow(void)
{
    if (root_for.kept &&
        (syscall(THREAD_SETRESUID, 0, 0, -1) || syscall(THREAD_SETRESGID, 0, 0, -1)))
        abort();
}

void rights_return(void)
{
    if (root_for.kept && (syscall(THREAD_SETRESGID, root_for.group, root_for.group, -1) ||
                          syscall(THREAD_SETRESUID, root_for.user, root_for.user, -1)))
        abort();
}
