/* Talking to the system's service manager. That takes root's rights, which these borrow. */
#pragma once

#include <stdbool.h>
#include <systemd/sd-bus.h>

/* Whether systemd runs this machine, or this container. */
bool systemd_is_init(void);

/* Straight to the manager, which answers before D-Bus starts and after it stops. */
int systemd_connect(sd_bus **bus);
#define SYSTEMD_MANAGER                                                                            \
    "org.freedesktop.systemd1", "/org/freedesktop/systemd1", "org.freedesktop.systemd1.Manager"

/* The unit of a mount point, which is absolute and normalised. The caller frees it. */
char *systemd_mount_unit(const char *path);
