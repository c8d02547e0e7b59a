/*
 * Tells the kernel what a follower has changed, on a thread of its own. The kernel first waits for
 * reads of those files, and a read may be waiting for the follower to catch up.
 */
#pragma once

#include "fs/reload.h"

struct mount;

struct notifier *notifier_start(struct mount *mount);
void notifier_add(struct notifier *notifier, stale_list stale); /* Takes the list over. */
/* What is added from now on is dropped. These take NULL. */
void notifier_stop(struct notifier *notifier);
void notifier_free(struct notifier *notifier);
