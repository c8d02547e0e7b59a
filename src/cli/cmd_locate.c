#include <inttypes.h>
#include <stdio.h>

#include "base/json.h"
#include "cli/command.h"
#include "cli/terminal.h"
#include "jobs/locator.h"

static json_t *describe(const struct location *location)
{
    static const char *const kinds[] = {
        [LOCATION_PLAIN] = "plain", [LOCATION_HOLE] = "hole", [LOCATION_DECODE] = "decode"};
    bool plain = location->kind == LOCATION_PLAIN;
    char *shard =
        xasprintf("%s/" MEMBER_PREFIX "%s/%s", location->path, id_format(&location->member).text,
                  shard_path_of(&location->shard.sealing, location->shard.shard).text);
    json_t *extent = json_object();

    json_put_count(extent, "offset", location->offset);
    json_put_count(extent, "length", location->length);
    json_put_text(extent, "kind", kinds[MIN(location->kind, LOCATION_DECODE)]);
    json_put_text(extent, "name", plain ? location->name : NULL);
    json_put_path(extent, "backend", plain ? location->path : NULL);
    json_put_path(extent, "shard", plain ? shard : NULL);
    json_put(extent, "shard_offset", plain ? json_integer(location->shard_offset) : json_null());
    free(shard);
    return extent;
}

static void print(const json_t *extents)
{
    const json_t *extent;
    size_t i;

    printf("%14s %10s  %-10s %9s  %s\n", "OFFSET", "LENGTH", "BACKEND", "AT", "SHARD");
    json_array_foreach(extents, i, extent) {
        printf("%14" PRIu64 " %10" PRIu64 "  ", json_get_count(extent, "offset"),
               json_get_count(extent, "length"));
        if (*json_get_text(extent, "name"))
            say("%-10s %9" PRIu64 "  %s", json_get_text(extent, "name"),
                json_get_count(extent, "shard_offset"), json_get_text(extent, "shard"));
        else
            puts(json_get_text(extent, "kind")[0] == 'h' ? "(a hole)" : "(must be decoded)");
    }
}

static int run(const struct arguments *arguments)
{
    json_t *object = json_object(), *extents = json_array();
    struct location location = {0};
    struct locator locator;
    struct why why;
    int result = locator_open(arguments->operands.items[0], &locator, &why);

    while (result >= 0 && (result = locator_next(&locator, &location, &why)) > 0)
        json_add(extents, describe(&location));
    json_put_path(object, "path", locator.path);
    json_put_count(object, "size", location.offset);
    json_put(object, "extents", extents);
    if (!result && arguments->json)
        json_print(object);
    else if (!result)
        print(extents);
    json_decref(object);
    locator_close(&locator);
    return result ? complain(&why, EXIT_FAILED) : EXIT_DONE;
}

const struct command locate_command = {
    .name = "locate",
    .usage = "FILE [--json]",
    .summary = "Show which byte ranges of a file lie, plain, in which shard file.",
    .help = "Data that is still in memory is sealed first.\n\n"
            "  --json    for scripts\n\n"
            "Example:\n  galloper locate /srv/pool/logs.txt\n",
    .least_operands = 1,
    .most_operands = 1,
    .options = {JSON_OPTION},
    .run = run,
};
