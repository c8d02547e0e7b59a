/*
 * Looks after a mount as its host changes: turns it writable when backends that were late have
 * come, answers remounts, and keeps a shutdown from unmounting its disks first.
 *
 * A pool that is not writing may be out of date, since a late backend or another host can have
 * newer commits. So it never starts to write. It is opened again, and takes the old one's place.
 */
#pragma once

#include "daemon/service.h"

/*
 * Before the mount begins. Decides whether that is read-only, in service->read_only, and sets
 * options->read_only to what the kernel should be told. `detached` is for a daemon in the
 * background.
 */
struct supervisor *supervisor_new(struct service *service, struct mount_options *options,
                                  bool detached);
void supervisor_start(struct supervisor *supervisor);
/* Guards new disks at once, for a request that has added some. It takes NULL, as the rest do. */
void supervisor_guard_disks(struct supervisor *supervisor);
/* After this the service's pool stays as it is. */
void supervisor_stop(struct supervisor *supervisor);
void supervisor_free(struct supervisor *supervisor);
