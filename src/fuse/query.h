/*
 * Questions that a program can ask a mount through an open file, with ioctl(2). The descriptor
 * proves that the caller may read the file, so any user can ask.
 */
#pragma once

#include <sys/ioctl.h>

#include "fs/locate.h"

/* A directory gives the name of the daemon's sockets, which for a follower is not the pool's id. */
#define QUERY_POOL_ID _IOR('G', 0x70, struct id)
#define QUERY_LOCATION _IOWR('G', 0x71, struct location)
