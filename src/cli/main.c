#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "cli/command.h"

static const struct command *const commands[] = {
    &create_command,  &mount_command,   &unmount_command, &status_command,  &snapshot_command,
    &repair_command,  &scrub_command,   &compact_command, &clear_command,   &fsck_command,
    &extract_command, &add_command,     &remove_command,  &replace_command, &offline_command,
    &online_command,  &convert_command, &set_command,     &key_command,     &import_command,
    &destroy_command, &explain_command, &locate_command,  &splits_command,  &cat_split_command,
    &helper_command,
};

static const struct command *const unlisted[] = {&at_shutdown_command, &generate_order_command};

/* Links by these names let mkfs(8), mount(8), umount(8) and fsck(8) find us. */
static const struct {
    const char *name;
    const struct command *command;
} aliases[] = {
    {"mkfs.galloper", &create_command},
    {"mount.galloper", &mount_helper_command},
    {"mount.fuse.galloper", &mount_helper_command},
    {"umount.fuse.galloper", &unmount_helper_command},
    {"fsck.galloper", &fsck_command},
};

static void print_overview(FILE *out)
{
    fputs("Usage: galloper COMMAND [ARGUMENT...]\n\n"
          "An erasure-coded filesystem across directories, each a disk or a server.\n"
          "POOL is a pool's config file or, if it is mounted, its mount point.\n\n",
          out);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(out, "  %-10s %s\n", commands[i]->name, commands[i]->summary);
    fputs("\nExample:\n"
          "  galloper create pool.conf /mnt/disk1 /mnt/disk2 /mnt/disk3\n"
          "  galloper mount pool.conf /srv/pool\n\n"
          "'galloper COMMAND --help' says more about each.\n",
          out);
}

static int refuse_command(const char *word)
{
    const char *names[COUNT_OF(commands)];

    for (size_t i = 0; i < COUNT_OF(commands); i++)
        names[i] = commands[i]->name;
    const char *closest = text_closest(word, names, COUNT_OF(names));
    if (closest)
        log_error("there is no command '%s'; did you mean '%s'?", word, closest);
    else
        log_error("there is no command '%s'; 'galloper --help' lists them", word);
    return EXIT_USAGE;
}

static int dispatch(int count, char **words)
{
    if (count == 2 && strcmp(words[1], "--version") == 0) {
        printf("galloper %s (disk format %d)\n", PACKAGE_VERSION, FORMAT_VERSION);
        return EXIT_DONE;
    }
    for (size_t i = 0; i < COUNT_OF(aliases); i++)
        if (strcmp(program_invocation_short_name, aliases[i].name) == 0)
            return command_run(aliases[i].command, count, words);
    if (count < 2) {
        print_overview(stderr);
        return EXIT_USAGE;
    }
    for (size_t i = 0; i < COUNT_OF(unlisted); i++)
        if (strcmp(words[1], unlisted[i]->name) == 0)
            return command_run(unlisted[i], count - 1, words + 1);
    bool help = strcmp(words[1], "--help") == 0 || strcmp(words[1], "-h") == 0 ||
                strcmp(words[1], "help") == 0;
    if (help && count == 2) {
        print_overview(stdout);
        return EXIT_DONE;
    }
    const char *name = strcmp(words[1 + help], "umount") == 0 ? "unmount" : words[1 + help];
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (strcmp(name, commands[i]->name) == 0)
            return help
                       ? command_run(commands[i], 2, (char *[]){words[2], (char[]){"--help"}, NULL})
                       : command_run(commands[i], count - 1, words + 1);
    return refuse_command(name);
}

int main(int count, char **words)
{
    alloc_tune();
    int status = dispatch(count, words);

    if (fflush(stdout) || ferror(stdout)) {
        log_error("cannot write the output: %s", strerror(errno));
        return status ? status : EXIT_FAILED;
    }
    return status;
}
