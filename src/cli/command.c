#include "cli/command.h"

#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"

#define LONG_ONLY 1000 /* Added to an option's index, as its value. */
#define HELP 'h'

int command_misused(const struct command *command, const char *format, ...)
{
    char problem[512];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(problem, sizeof(problem), format, arguments);
    va_end(arguments);
    log_error("%s; usage: galloper %s %s", problem, command->name, command->usage);
    return command->usage_status ? command->usage_status : EXIT_USAGE;
}

struct permissions permissions_from(const struct arguments *arguments)
{
    return (struct permissions){arguments->degraded, arguments->takeover};
}

static size_t count_options(const struct command *command)
{
    size_t count = 0;

    while (count < MOST_OPTIONS && (command->options[count].name || command->options[count].letter))
        count++;
    return count;
}

static void describe_for_getopt(const struct command *command, struct option *longs, char *letters)
{
    letters = stpcpy(letters, "-:h");
    *longs++ = (struct option){"help", no_argument, NULL, HELP};
    for (size_t i = 0; i < count_options(command); i++) {
        const struct option_spec *spec = &command->options[i];
        int takes = spec->kind == FLAG       ? no_argument
                    : spec->kind == OPTIONAL ? optional_argument
                                             : required_argument;
        if (spec->name)
            *longs++ = (struct option){spec->name, takes, NULL, LONG_ONLY + (int)i};
        if (spec->letter) {
            *letters++ = spec->letter;
            letters = stpcpy(letters, takes == no_argument         ? ""
                                      : takes == required_argument ? ":"
                                                                   : "::");
        }
    }
}

static void store(const struct command *command, int found, struct arguments *arguments)
{
    for (size_t i = 0; i < count_options(command); i++) {
        const struct option_spec *spec = &command->options[i];
        void *field = (char *)arguments + spec->offset;
        if (found != LONG_ONLY + (int)i && found != spec->letter)
            continue;
        if (spec->kind == VALUES)
            ARRAY_PUSH(*(word_list *)field, optarg);
        else
            *(const char **)field = optarg ? optarg : "";
    }
}

static int refuse_option(const struct command *command, const char *word)
{
    const char *names[MOST_OPTIONS];
    size_t count = 0;

    if (optopt > 0 && optopt < LONG_ONLY)
        return command_misused(command, "there is no option '-%c'", optopt);
    for (size_t i = 0; i < count_options(command); i++)
        if (command->options[i].name)
            names[count++] = command->options[i].name;
    const char *closest = optopt ? NULL : text_closest(word + strspn(word, "-"), names, count);
    if (closest)
        return command_misused(command, "there is no option '%s' (did you mean '--%s'?)", word,
                               closest);
    return command_misused(command, "there is no option '%s'", word);
}

/* Returns -1 to go on, or the exit status. */
static int parse(const struct command *command, int count, char **words,
                 struct arguments *arguments)
{
    struct option longs[MOST_OPTIONS + 2] = {0};
    char letters[3 * MOST_OPTIONS + 4] = "";

    describe_for_getopt(command, longs, letters);
    for (int found; (found = getopt_long(count, words, letters, longs, NULL)) != -1;) {
        if (found == HELP) {
            printf("Usage: galloper %s %s\n\n%s\n\n%s", command->name, command->usage,
                   command->summary, command->help);
            return EXIT_DONE;
        }
        if (found == ':')
            return command_misused(command, "'%s' needs a value", words[optind - 1]);
        if (found == '?')
            return refuse_option(command, words[optind - 1]);
        if (found == 1)
            ARRAY_PUSH(arguments->operands, optarg);
        else
            store(command, found, arguments);
    }
    while (optind < count)
        ARRAY_PUSH(arguments->operands, words[optind++]);
    FOR_EACH_ITEM(operand, arguments->operands)
        if (!**operand)
            return command_misused(command, "an operand is empty");
    if (arguments->operands.count < command->least_operands)
        return command_misused(command, "too few operands");
    if (arguments->operands.count > command->most_operands)
        return command_misused(command, "'%s' is one operand too many",
                               arguments->operands.items[command->most_operands]);
    return -1;
}

int command_run(const struct command *command, int count, char **words)
{
    struct arguments arguments = {0};
    int status = parse(command, count, words, &arguments);

    if (status < 0)
        status = command->run(&arguments);
    free(arguments.operands.items);
    free(arguments.spares.items);
    free(arguments.settings.items);
    free(arguments.mount_options.items);
    return status;
}
