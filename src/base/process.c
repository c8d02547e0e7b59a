#include "base/process.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/thread.h"

static int describe(const struct process *process, posix_spawnattr_t *attributes,
                    posix_spawn_file_actions_t *actions)
{
    short flags = POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
                  (process->detached ? POSIX_SPAWN_SETSID : 0);
    sigset_t none, all;
    int failed = sigemptyset(&none) | sigfillset(&all);

    failed |= posix_spawnattr_setsigmask(attributes, &none) |
              posix_spawnattr_setsigdefault(attributes, &all) |
              posix_spawnattr_setflags(attributes, flags);
    if (process->input >= 0)
        failed |= posix_spawn_file_actions_adddup2(actions, process->input, STDIN_FILENO);
    else if (process->detached)
        failed |= posix_spawn_file_actions_addopen(actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    if (process->output >= 0)
        failed |= posix_spawn_file_actions_adddup2(actions, process->output, STDOUT_FILENO);
    return failed ? ENOMEM : 0;
}

int process_start(const struct process *process, pid_t *child)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;

    if (posix_spawnattr_init(&attributes) || posix_spawn_file_actions_init(&actions))
        return -ENOMEM;
    int error = describe(process, &attributes, &actions);
    if (!error)
        error = posix_spawnp(child, process->words[0], &actions, &attributes,
                             (char *const *)process->words, process->environment);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return -error;
}

int process_wait(pid_t child)
{
    int status;

    while (waitpid(child, &status, 0) < 0)
        if (errno != EINTR)
            return -errno;
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

static void *reap(void *child)
{
    (void)process_wait((pid_t)(intptr_t)child); /* It was killed, so its status says nothing. */
    return NULL;
}

int process_kill(pid_t child)
{
    int error = kill(-child, SIGKILL) ? -errno : 0;

    thread_detach(thread_start("reaper", reap, (void *)(intptr_t)child));
    return error;
}

int write_fully(int descriptor, struct span bytes)
{
    for (size_t done = 0; done < bytes.size;) {
        ssize_t part = write(descriptor, bytes.data + done, bytes.size - done);
        if (part < 0 && errno != EINTR)
            return -errno;
        done += part > 0 ? (size_t)part : 0;
    }
    return 0;
}

int read_fully(int descriptor, void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t part = read(descriptor, (uint8_t *)data + done, size - done);
        if (part == 0 || (part < 0 && errno != EINTR))
            return part ? -errno : -EPIPE;
        done += part > 0 ? (size_t)part : 0;
    }
    return 0;
}
