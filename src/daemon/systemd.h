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

/* Leaves the list of properties open. The unit's job waits for no other, such as a dead disk's. */
int systemd_begin_unit(sd_bus *bus, const char *name, const char *description,
                       sd_bus_message **message);
/* Frees the message, and sends it unless `result` is an error. */
int systemd_start_unit(sd_bus *bus, sd_bus_message *message, int result);
/* Moves a process to a new scope. A shutdown stops that only if it is `ordinary`. */
int systemd_start_scope(sd_bus *bus, const char *name, pid_t process, bool ordinary);

/* The unit of a mount point, which is absolute and normalised. The caller frees it. */
char *systemd_mount_unit(const char *path);
