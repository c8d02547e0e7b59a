#include "cli/wrap.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "cli/terminal.h"

#define USUAL_WIDTH 80
#define COMMAND_START "galloper "
#define CONTINUED " \\"

struct page {
    size_t width, indent, column;
    bool by_clauses;
};

size_t wrap_width(void)
{
    const char *asked = getenv("COLUMNS");
    long columns = asked ? strtol(asked, NULL, 10) : 0;
    struct winsize window;

    if (columns > 0)
        return (size_t)columns;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &window))
        return 0;
    return window.ws_col ? window.ws_col : USUAL_WIDTH;
}

static size_t columns_of(const char *text, size_t length)
{
    size_t columns = 0;

    for (size_t i = 0; i < length; i++) {
        if (text[i] == '\033') /* A colour. */
            i += strcspn(text + i, "m");
        else
            columns += ((unsigned char)text[i] & 0xc0) != 0x80;
    }
    return columns;
}

size_t wrap_measure(const char *text)
{
    return columns_of(text, strlen(text));
}

/* As a shell reads it. */
static size_t shell_word_length(const char *text)
{
    bool quoted = false;
    size_t length = 0;

    for (; text[length] && (quoted || text[length] != ' '); length++) {
        if (!quoted && text[length] == '\\' && text[length + 1])
            length++;
        else
            quoted ^= text[length] == '\'';
    }
    return length;
}

/* A command ends with its clause. In running text it stands between quotes. */
static size_t command_length(const char *text)
{
    size_t length = shell_word_length(text);

    while (text[0] != '\'' && text[length] && text[length - 1] != ';')
        length += 1 + shell_word_length(text + length + 1);
    return length;
}

static void end_line(struct page *page, const char *mark)
{
    printf("%s\n%*s", mark, (int)page->indent, "");
    page->column = page->indent;
}

/* `mark` ends the line, if this goes on the next; and `spare` columns stay free after it. */
static void put(struct page *page, const char *text, size_t length, const char *mark, size_t spare)
{
    size_t columns = columns_of(text, length);

    if (page->column > page->indent && page->column + 1 + columns + spare > page->width)
        end_line(page, mark);
    page->column += columns + (page->column > page->indent && putchar(' ') != EOF);
    printf("%.*s", (int)length, text);
}

/* Between quotes it is prose that is not pasted whole, so it needs no backslash. */
static void put_command(struct page *page, const char *text, size_t length)
{
    if (page->indent + columns_of(text, length) <= page->width) {
        put(page, text, length, "", 0);
        return;
    }
    if (page->column > page->indent)
        end_line(page, "");
    for (size_t at = 0, word; at < length; at += word + 1) {
        word = text[0] == '\'' ? strcspn(text + at, " ") : shell_word_length(text + at);
        bool marked = text[0] != '\'';
        put(page, text + at, word, marked ? CONTINUED : "",
            marked && at + word < length ? strlen(CONTINUED) : 0);
    }
}

static bool starts_command(const char *text)
{
    return strncmp(text + (text[0] == '\''), COMMAND_START, strlen(COMMAND_START)) == 0;
}

static size_t clause_length(const char *text)
{
    size_t length = 0;

    do {
        length += length > 0;
        length += starts_command(text + length) ? command_length(text + length)
                                                : strcspn(text + length, " ");
    } while (length && text[length] && text[length - 1] != ';');
    return length;
}

void say_wrapped(const char *label, const char *format, ...)
{
    size_t width = wrap_width(), indent = wrap_measure(label);
    struct page page = {width ? width : USUAL_WIDTH, indent, indent, !width};
    va_list arguments;

    va_start(arguments, format);
    char *line = terminal_format(format, arguments);
    va_end(arguments);
    fputs(label, stdout);
    for (size_t at = 0, length; line[at]; at += length + (line[at + length] == ' ')) {
        const char *text = line + at;
        bool is_command = !page.by_clauses && starts_command(text);
        length = is_command        ? command_length(text)
                 : page.by_clauses ? clause_length(text)
                                   : strcspn(text, " ");
        if (is_command)
            put_command(&page, text, length);
        else
            put(&page, text, length, "", 0);
    }
    putchar('\n');
    free(line);
}
