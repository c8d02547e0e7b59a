/* Who opens a pool on this host, and with whose rights. */
#pragma once

#include "config/config.h"
#include "daemon/host_lock.h"
#include "pool/pool.h"

enum root_rights {
    ROOT_GIVEN_UP,
    ROOT_KEPT_ASIDE, /* For what root itself asked for, such as a mount point. See rights.h. */
};

/*
 * A config names programs to run and directories to write. So root, given a user's, becomes that
 * user. Call it while there is one thread.
 */
int host_act_for(const struct config *config, enum root_rights root, struct why *why);
/* Adds to the reason why a pool was not found, if that may be for want of root's rights. */
void host_explain(int error, struct why *why);

/* For the machine's own disks. */
struct pool_options host_options(void);
/* host_act_for, then the options, and the id if the config lacks it. */
int host_prepare(struct config *config, enum root_rights root, struct pool_options *options,
                 struct why *why);
