#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "cli/terminal.h"
#include "jobs/delivery.h"

/* Returns false if the split could not be delivered. A command that fails only sets the status. */
static bool cat(const char *text, const struct arguments *arguments, int *status)
{
    struct split split;
    struct why why;
    int result =
        split_parse(text, &split)
            ? split_deliver(&split, &(struct delivery){arguments->run, arguments->here}, &why)
            : FAIL(
                  &why, -EINVAL,
                  "that is not a whole split; give a line of 'galloper splits', or its last field");

    split_free(&split);
    *status = result < 0 ? complain(&why, EXIT_FAILED) : MAX(*status, result);
    return result >= 0;
}

static int run(const struct arguments *arguments)
{
    word_list operands = arguments->operands;
    char *line = NULL;
    size_t room = 0;
    int status = EXIT_DONE;
    bool delivered = true;

    /* An unquoted line arrives as several operands, of which the last is the split. */
    size_t first = operands.count && !strstr(operands.items[0], "split1:") ? operands.count - 1 : 0;
    for (size_t i = first; delivered && i < operands.count; i++)
        delivered = cat(operands.items[i], arguments, &status);
    while (!operands.count && delivered && getline(&line, &room, stdin) > 0)
        delivered = cat(line, arguments, &status);
    free(line);
    return status;
}

const struct command cat_split_command = {
    .name = "cat-split",
    .usage = "[SPLIT...] [--run COMMAND]",
    .summary = "Print a split, from its backend or else through the mount.",
    .help = "SPLIT is a line of 'galloper splits', or its last field. With none, lines are\n"
            "read from standard input. Checksums are verified before anything is printed.\n\n"
            "  --run COMMAND   pipe each split into a shell command on the split's own\n"
            "                  server, reached through its `shell`; or if that cannot be\n"
            "                  done, here. Exits with the highest status that it gave\n\n"
            "Example:\n"
            "  galloper splits /srv/pool/log | galloper cat-split --run 'grep error'\n",
    .most_operands = SIZE_MAX,
    .options = {OPTION("run", 0, VALUE, run), OPTION("here", 0, FLAG, here)},
    .run = run,
};
