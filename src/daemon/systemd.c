#include "daemon/systemd.h"

#include <stdio.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#include "base/alloc.h"
#include "base/bytes.h"
#include "base/rights.h"

#define CALL_MICROSECONDS (UINT64_C(10) * 1000 * 1000)

bool systemd_is_init(void)
{
    FILE *file = fopen("/proc/1/comm", "re");
    char name[32] = "";

    /* A namespace may share its /run with a manager that knows nothing of it. */
    bool known = file && fgets(name, sizeof(name), file);
    if ((file && fclose(file)) || !known)
        return sd_booted() > 0;
    return strcmp(name, "systemd\n") == 0 && sd_booted() > 0;
}

int systemd_connect(sd_bus **bus)
{
    int error = sd_bus_new(bus);

    if (error >= 0)
        error = sd_bus_set_address(*bus, "unix:path=/run/systemd/private");
    if (error >= 0)
        error = sd_bus_set_method_call_timeout(*bus, CALL_MICROSECONDS);
    rights_borrow();
    if (error >= 0)
        error = sd_bus_start(*bus);
    rights_return();
    return error < 0 ? error : 0;
}

char *systemd_mount_unit(const char *path)
{
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789:_.";
    struct buffer name = {0};

    for (const char *at = path[1] ? path + 1 : path; *at; at++) {
        char escaped[8];
        if (*at == '/')
            strcpy(escaped, "-");
        else if (strchr(plain, *at) && (*at != '.' || name.size))
            snprintf(escaped, sizeof(escaped), "%c", *at);
        else
            snprintf(escaped, sizeof(escaped), "\\x%02x", (unsigned char)*at);
        put_bytes(&name, escaped, strlen(escaped));
    }
    put_bytes(&name, ".mount", sizeof(".mount"));
    return (char *)name.data;
}

int systemd_begin_unit(sd_bus *bus, const char *name, const char *description,
                       sd_bus_message **message)
{
    int result =
        sd_bus_message_new_method_call(bus, message, SYSTEMD_MANAGER, "StartTransientUnit");

    if (result >= 0)
        result = sd_bus_message_append(*message, "ss", name, "ignore-dependencies");
    if (result >= 0)
        result = sd_bus_message_open_container(*message, 'a', "(sv)");
    if (result >= 0)
        result = sd_bus_message_append(*message, "(sv)(sv)", "Description", "s", description,
                                       "CollectMode", "s", "inactive-or-failed");
    return result;
}

int systemd_start_unit(sd_bus *bus, sd_bus_message *message, int result)
{
    if (result >= 0)
        result = sd_bus_message_close_container(message);
    if (result >= 0)
        result = sd_bus_message_append(message, "a(sa(sv))", 0);
    if (result >= 0)
        result = sd_bus_call(bus, message, 0, NULL, NULL);
    sd_bus_message_unref(message);
    return MIN(result, 0);
}

int systemd_start_scope(sd_bus *bus, const char *name, pid_t process, bool ordinary)
{
    const uint64_t stop_microseconds = UINT64_C(15) * 60 * 1000 * 1000;
    sd_bus_message *message = NULL;
    int result = systemd_begin_unit(bus, name, "Galloper pool", &message);

    if (result >= 0)
        result = sd_bus_message_append(message, "(sv)(sv)(sv)", "PIDs", "au", 1, (uint32_t)process,
                                       "DefaultDependencies", "b", ordinary, "TimeoutStopUSec", "t",
                                       stop_microseconds);
    return systemd_start_unit(bus, message, result);
}
