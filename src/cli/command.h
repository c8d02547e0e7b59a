/* The commands, and their arguments. Options may come before or after operands. */
#pragma once

#include "meta/session.h"

enum exit_status {
    EXIT_DONE = 0,
    EXIT_FAILED = 1,
    EXIT_USAGE = 2
};

typedef ARRAY(const char *) word_list;

/* Every command's options. Each is NULL or empty unless it was given; a flag is then "". */
struct arguments {
    word_list operands;
    word_list spares, settings, mount_options;
    const char *code, *weights, *weight, *availability, *keep, *from, *run, *name_space;
    const char *json, *prometheus, *foreground, *force, *degraded, *takeover, *accept_loss,
        *accept_risk;
    const char *compression, *encrypt, *key_file, *survive, *all, *dry_run, *spare, *no, *yes,
        *preen, *sloppy, *fake, *lazy, *here, *ignored;
};

struct option_spec {
    const char *name; /* May be NULL. */
    char letter;      /* May be 0. */
    enum {
        FLAG,
        VALUE,
        VALUES,
        OPTIONAL
    } kind;
    size_t offset;
};

#define OPTION(name, letter, kind, field)                                                          \
    {                                                                                              \
        name, letter, kind, offsetof(struct arguments, field)                                      \
    }
#define JSON_OPTION OPTION("json", 0, FLAG, json)
#define PERMISSION_OPTIONS                                                                         \
    OPTION("degraded", 0, FLAG, degraded), OPTION("takeover", 0, FLAG, takeover)
#define PERMISSION_HELP                                                                            \
    "  --degraded    write although no majority of the backends is there\n  --takeover    write "  \
    "although another host has the pool\n"
#define MOST_OPTIONS 16

struct command {
    const char *name, *usage, *summary;
    const char *help; /* Its options and examples. */
    size_t least_operands, most_operands;
    int usage_status; /* 0 for EXIT_USAGE. */
    struct option_spec options[MOST_OPTIONS];
    int (*run)(const struct arguments *arguments);
};

extern const struct command create_command, mount_command, unmount_command, status_command,
    repair_command, scrub_command, compact_command, fsck_command, extract_command, add_command,
    remove_command, replace_command, offline_command, online_command, convert_command, set_command,
    import_command, clear_command, destroy_command, explain_command, helper_command, locate_command,
    splits_command, cat_split_command, snapshot_command, key_command;
/* As mount(8) and umount(8) call them. */
extern const struct command mount_helper_command, unmount_helper_command;

/* For systemd alone. */
extern const struct command at_shutdown_command, generate_order_command;

/* `words` start with the command's name. Returns the exit status. */
int command_run(const struct command *command, int count, char **words);

/* Says what is wrong with a command line, and returns the status for that. */
int command_misused(const struct command *command, const char *format, ...) PRINTF_LIKE(2);

struct permissions permissions_from(const struct arguments *arguments);
