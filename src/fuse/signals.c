#include "fuse/signals.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/thread.h"
#include "fuse/handlers.h"
#include "fuse/remount.h"

#define LONGEST_FLUSH (120 * SECOND)
#define LOOK_EVERY (50 * MILLISECOND)
#define QUIET_ROUNDS 3
#define MOST_ROUNDS 12 /* A program may keep on writing. */

static const int ending_signals[] = {SIGHUP, SIGINT, SIGTERM};
static struct sigaction former_actions[COUNT_OF(ending_signals)];
static atomic_uint signals_seen;

static void on_signal(int number)
{
    signals_seen++;
}

int signals_catch(void)
{
    for (size_t i = 0; i < COUNT_OF(ending_signals); i++)
        if (sigaction(ending_signals[i], NULL, &former_actions[i]) ||
            (former_actions[i].sa_handler == SIG_DFL &&
             sigaction(ending_signals[i], &(struct sigaction){.sa_handler = on_signal}, NULL)))
            return -errno;
    return sigaction(SIGPIPE, &(struct sigaction){.sa_handler = SIG_IGN}, NULL) ? -errno : 0;
}

void signals_release(void)
{
    for (size_t i = 0; i < COUNT_OF(ending_signals); i++)
        if (sigaction(ending_signals[i], &former_actions[i], NULL))
            log_error("cannot restore a signal's handler: %s", strerror(errno));
}

bool signals_ask_to_end(void)
{
    return signals_seen > 0;
}

static bool wait_a_little(int64_t deadline)
{
    clock_sleep(LOOK_EVERY);
    return signals_seen < 2 && clock_now() < deadline;
}

/* In a child without the connection: a thread that waited here could not be killed. */
static void flush_once(struct mount *mount, int64_t deadline)
{
    pid_t child = fork();

    if (child == 0) {
        closefrom(0);
        _exit(syncfs(open(mount->mountpoint, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) != 0);
    }
    if (child < 0) {
        log_error("cannot save what was written through mappings: %s", strerror(errno));
        return;
    }
    while (wait_a_little(deadline) && waitpid(child, NULL, WNOHANG) == 0)
        continue;
    while (mount->writebacks_done != mount->writebacks_begun && wait_a_little(deadline))
        continue;
}

/* On FUSE, syncfs only starts the writes, and passes over pages that are being written already. */
static void flush_mappings(struct mount *mount)
{
    int64_t deadline = clock_now() + LONGEST_FLUSH;

    for (unsigned round = 0, quiet = 0; round < MOST_ROUNDS && quiet < QUIET_ROUNDS; round++) {
        uint64_t before = mount->writebacks_begun;
        flush_once(mount, deadline);
        quiet = before == mount->writebacks_begun ? quiet + 1 : 0;
        /* A round lasts as long as the writes keep coming. */
        while (before != mount->writebacks_begun && wait_a_little(deadline)) {
            before = mount->writebacks_done;
            (void)wait_a_little(deadline);
        }
    }
}

void signals_end_mount(struct mount *mount)
{
    mutex_lock(&mount->lock);
    bool has_open_files = !LIST_EMPTY(&mount->handles);
    mutex_unlock(&mount->lock);
    if (has_open_files && remount_device_at(mount->mountpoint) == mount->kernel_device)
        flush_mappings(mount);
    mutex_lock(&mount->notifying);
    fuse_session_exit(mount->session);
    mutex_unlock(&mount->notifying);
}
