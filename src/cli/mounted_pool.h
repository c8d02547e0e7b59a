/* A mounted pool, as a command meets it. */
#pragma once

#include "base/digest.h"
#include "base/log.h"

/*
 * The id of the pool that is mounted there, or -ENOTCONN if its daemon has died. From then on that
 * mount's user is trusted: see host_lock.h. Call it while there is one thread.
 */
int mounted_pool_id(const char *mountpoint, struct id *pool, struct why *why);
/* Takes the flags of umount2(2). A user has no MNT_FORCE. */
int mounted_detach(const char *mountpoint, int flags, struct why *why);
