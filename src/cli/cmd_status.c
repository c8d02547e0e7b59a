#include <string.h>

#include "cli/client.h"
#include "cli/command.h"
#include "cli/status.h"
#include "cli/terminal.h"
#include "fuse/mount_table.h"

enum {
    STATUS_HEALTHY = 0,
    STATUS_DEGRADED = 1,
    STATUS_FAILED = 3,
    STATUS_UNKNOWN = 4
};

static int exit_status_of(const json_t *status)
{
    const char *state = json_get_text(status, "state");

    return strcmp(state, "healthy") == 0   ? STATUS_HEALTHY
           : strcmp(state, "failed") == 0  ? STATUS_FAILED
           : strcmp(state, "unknown") == 0 ? STATUS_UNKNOWN
                                           : STATUS_DEGRADED;
}

static const char *follower_of(const json_t *status)
{
    return json_is_object(json_object_get(status, "follow")) ? json_get_text(status, "mountpoint")
                                                             : "";
}

/* A bind mount shows its pool a second time. */
static bool is_listed(const json_t *pools, const json_t *status)
{
    const json_t *other;
    size_t i;

    json_array_foreach(pools, i, other)
        if (json_equal(json_object_get(other, "id"), json_object_get(status, "id")) &&
            json_equal(json_object_get(other, "config"), json_object_get(status, "config")) &&
            strcmp(follower_of(other), follower_of(status)) == 0)
            return true;
    return false;
}

static json_t *describe_unknown(const char *mountpoint, const struct why *why)
{
    json_t *status = json_pack("{sssn}", "state", "unknown", "id");
    char *source = mounted_source(mountpoint);

    json_put_path(status, "config", source);
    json_put_path(status, "mountpoint", mountpoint);
    json_put_text(status, "action", why->text);
    free(source);
    return status;
}

static json_t *ask_all(bool brief)
{
    mount_list points = mount_table_pools();
    json_t *pools = json_array();

    FOR_EACH_ITEM(point, points) {
        struct why why;
        json_t *status = client_ask_status(*point, brief, &why);
        status = status ? status : describe_unknown(*point, &why);
        if (is_listed(pools, status))
            json_decref(status);
        else
            json_add(pools, status);
        free(*point);
    }
    free(points.items);
    return pools;
}

static int show_all(const struct arguments *arguments)
{
    json_t *pools = ask_all(!arguments->json), *object = json_pack("{so}", "pools", pools), *status;
    int worst = STATUS_HEALTHY;
    size_t i;

    if (arguments->json)
        json_print(object);
    else if (arguments->prometheus)
        status_print_prometheus(pools);
    else
        status_print_summary(pools);
    /* A pool that is known to have failed is worse than one that does not tell. */
    json_array_foreach(pools, i, status) {
        int result = exit_status_of(status);
        worst =
            worst == STATUS_FAILED || result == STATUS_FAILED ? STATUS_FAILED : MAX(worst, result);
    }
    json_decref(object);
    return worst;
}

static int run(const struct arguments *arguments)
{
    struct why why;

    if (arguments->json && arguments->prometheus)
        return command_misused(&status_command, "choose one of --json and --prometheus");
    if (!arguments->operands.count)
        return show_all(arguments);
    json_t *status = client_ask_status(arguments->operands.items[0], arguments->prometheus, &why);
    if (!status)
        return complain(&why, STATUS_UNKNOWN);
    json_t *pools = json_pack("[o]", status);
    if (arguments->json)
        json_print(status);
    else if (arguments->prometheus)
        status_print_prometheus(pools);
    else
        status_print(status);
    int result = exit_status_of(status);
    json_decref(pools);
    return result;
}

const struct command status_command = {
    .name = "status",
    .usage = "[POOL] [--json|--prometheus]",
    .summary = "Show health, space, backends, work under way, and what to do next.",
    .help = "With no POOL, shows a line for each pool that is mounted on this host.\n\n"
            "  --json          for scripts\n"
            "  --prometheus    for node_exporter's textfile collector\n\n"
            "Exits with 0 if healthy, 1 if degraded or rebuilding, 3 if failed, and 4 if it\n"
            "cannot tell. Of several pools, the worst counts.\n\n"
            "Example:\n"
            "  galloper status /srv/pool\n",
    .most_operands = 1,
    .options = {JSON_OPTION, OPTION("prometheus", 0, FLAG, prometheus)},
    .run = run,
};
