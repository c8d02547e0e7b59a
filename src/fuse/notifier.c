#include "fuse/notifier.h"

#include <errno.h>
#include <string.h>

#include "base/thread.h"
#include "fuse/handlers.h"

struct notifier {
    struct mount *mount;
    pthread_t thread;
    pthread_mutex_t lock; /* Guards the rest. */
    pthread_cond_t news;
    stale_list waiting;
    bool stopping;
};

void tell_kernel(struct mount *mount, const stale_list *stale)
{
    FOR_EACH_ITEM(item, *stale) {
        mutex_lock(&mount->notifying);
        int error = !mount_is_live(mount) ? 0
                    : item->name
                        ? fuse_lowlevel_notify_inval_entry(mount->session, item->inode, item->name,
                                                           strlen(item->name))
                        : fuse_lowlevel_notify_inval_inode(mount->session, item->inode, 0, 0);
        mutex_unlock(&mount->notifying);
        if (error && error != -ENOENT && error != -ENODEV)
            log_error("the kernel may go on showing older files: %s", strerror(-error));
    }
}

static void *run(void *argument)
{
    struct notifier *notifier = argument;

    mutex_lock(&notifier->lock);
    while (!notifier->stopping) {
        stale_list stale = notifier->waiting;
        notifier->waiting = (stale_list){0};
        mutex_unlock(&notifier->lock);
        tell_kernel(notifier->mount, &stale);
        stale_list_free(&stale);
        mutex_lock(&notifier->lock);
        if (!notifier->waiting.count && !notifier->stopping)
            cond_wait(&notifier->news, &notifier->lock);
    }
    mutex_unlock(&notifier->lock);
    return NULL;
}

struct notifier *notifier_start(struct mount *mount)
{
    struct notifier *notifier = xcalloc(1, sizeof(*notifier));

    notifier->mount = mount;
    mutex_init(&notifier->lock);
    cond_init(&notifier->news);
    notifier->thread = thread_start("notifier", run, notifier);
    return notifier;
}

void notifier_add(struct notifier *notifier, stale_list stale)
{
    mutex_lock(&notifier->lock);
    FOR_EACH_ITEM(item, stale)
        ARRAY_PUSH(notifier->waiting, *item);
    if (stale.count)
        cond_signal(&notifier->news);
    mutex_unlock(&notifier->lock);
    free(stale.items);
}

void notifier_stop(struct notifier *notifier)
{
    if (!notifier)
        return;
    mutex_lock(&notifier->lock);
    notifier->stopping = true;
    cond_signal(&notifier->news);
    mutex_unlock(&notifier->lock);
    thread_join(notifier->thread);
}

void notifier_free(struct notifier *notifier)
{
    if (!notifier)
        return;
    stale_list_free(&notifier->waiting);
    mutex_destroy(&notifier->lock);
    cond_destroy(&notifier->news);
    free(notifier);
}
