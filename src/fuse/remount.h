/* Changing the kernel's side of a live mount. */
#pragma once

#include <sys/types.h>

/* The device of what is mounted there, or 0. It asks nothing of the daemon. */
dev_t remount_device_at(const char *mountpoint);

/* Turns on and off these of MS_RDONLY and its kin, and keeps the rest. Only root may. */
int remount_kernel(const char *mountpoint, unsigned long set, unsigned long cleared);
