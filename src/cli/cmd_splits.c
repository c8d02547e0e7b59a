#include <inttypes.h>
#include <stdio.h>

#include "base/text.h"
#include "cli/command.h"
#include "cli/terminal.h"
#include "jobs/splitter.h"

static void print(const json_t *splits)
{
    static const char *const columns[] = {"backend", "server", "path"};
    const json_t *split;
    size_t i;

    json_array_foreach(splits, i, split) {
        for (size_t column = 0; column < COUNT_OF(columns); column++) {
            char escaped[4 * PATH_MAX + 8];
            text_escape(escaped, sizeof(escaped), json_get_text(split, columns[column]));
            printf("%s\t", *escaped ? escaped : "(mount)");
        }
        printf("%" PRIu64 "\t%" PRIu64 "\t%s\n", json_get_count(split, "offset"),
               json_get_count(split, "length"), json_get_text(split, "split"));
    }
}

static int run(const struct arguments *arguments)
{
    json_t *splits = json_array(), *object = json_pack("{so}", "splits", splits);
    struct why why;
    int error = 0;

    FOR_EACH_ITEM(path, arguments->operands)
        error = error ? error : split_file(*path, splits, &why);
    /* All or nothing, so that a job is never run on a part unawares. */
    if (!error && arguments->json)
        json_print(object);
    else if (!error)
        print(splits);
    json_decref(object);
    return error ? complain(&why, EXIT_FAILED) : EXIT_DONE;
}

const struct command splits_command = {
    .name = "splits",
    .usage = "FILE... [--json]",
    .summary = "List line-aligned pieces of files, with their backends and servers.",
    .help = "Each line has, between tabs: backend, server, path, offset, length, and the\n"
            "split itself, for cat-split. The backend (mount) means that only the mount has\n"
            "the piece.\n\n"
            "  --json    for scripts\n\n"
            "Example:\n"
            "  galloper splits /srv/pool/*.txt |\n"
            "    parallel -q galloper cat-split {} --run 'wc -w'\n",
    .least_operands = 1,
    .most_operands = SIZE_MAX,
    .options = {JSON_OPTION},
    .run = run,
};
