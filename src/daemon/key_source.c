#include "daemon/key_source.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include "base/process.h"
#include "base/rights.h"
#include "daemon/systemd.h"

#define PROMPT "Passphrase of the pool"

static struct secret *typed_early;
static bool may_prompt_at_boot;

struct keyholder *key_source_holder(void)
{
    static struct keyholder holder = {.ask = key_source_ask};

    return &holder;
}

void key_source_allow_boot_prompt(void)
{
    may_prompt_at_boot = true;
}

/* A line is read a byte at a time, so that the next is left for whoever asks next. */
static int read_secret(int file, bool one_line, struct secret **phrase)
{
    struct secret *all = secret_new(SECRET_LIMIT + 1);
    size_t size = 0;
    ssize_t got = 1;

    while (got > 0 && size < all->size &&
           !(one_line && size && strchr("\n\003", all->bytes[size - 1]))) { /* Or a NUL. */
        got = read(file, all->bytes + size, one_line ? 1 : all->size - size);
        size += (size_t)MAX(got, 0);
    }
    int error = got < 0                                              ? -errno
                : size > SECRET_LIMIT                                ? -EFBIG
                : one_line && size && all->bytes[size - 1] == '\003' ? -ECANCELED
                : one_line && size && all->bytes[size - 1] == '\0'   ? -EILSEQ
                                                                     : 0;
    if (size && all->bytes[size - 1] == '\n')
        size -= size > 1 && all->bytes[size - 2] == '\r' ? 2 : 1;
    if (!error && size)
        *phrase = secret_copy(span_of(all->bytes, size));
    secret_drop(all);
    return error ? error : size ? 0 : -ENODATA;
}

int key_source_read_file(const char *path, struct secret **phrase, struct why *why)
{
    int file = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    int error = file < 0 ? -errno : read_secret(file, false, phrase);

    if (file >= 0)
        (void)close(file); /* It was only read. */
    if (error == -ENODATA || error == -EFBIG)
        return FAIL(why, -ENOKEY, "the key file %s is %s; give one of 1 to %d bytes", path,
                    error == -EFBIG ? "too large" : "empty", SECRET_LIMIT);
    return error ? FAIL(why, -ENOKEY,
                        "cannot read the key file %s: %s; put it there, or name another", path,
                        strerror(-error))
                 : 0;
}

/* Ctrl-C ends the line in place of the process, which would leave the terminal without its echo. */
static int read_typed(const char *prompt, struct secret **phrase)
{
    struct termios usual, quiet;

    if (tcgetattr(STDIN_FILENO, &usual))
        return -errno;
    quiet = usual;
    quiet.c_lflag &= ~(tcflag_t)(ECHO | ISIG);
    quiet.c_cc[VEOL] = '\003';
    if (tcsetattr(STDIN_FILENO, TCSANOW, &quiet))
        return -errno;
    fprintf(stderr, "%s: ", prompt);
    int error = read_secret(STDIN_FILENO, true, phrase);
    fputc('\n', stderr);
    if (tcsetattr(STDIN_FILENO, TCSANOW, &usual))
        log_error("cannot turn the terminal's echo on again; run 'reset'");
    return error;
}

int key_source_prompt(const char *prompt, bool is_new, struct secret **phrase, struct why *why)
{
    bool is_typed = isatty(STDIN_FILENO);
    int error = is_typed ? read_typed(prompt, phrase) : read_secret(STDIN_FILENO, true, phrase);
    struct secret *again = NULL;

    if (error == -EILSEQ)
        return FAIL(why, -ENOKEY,
                    "a passphrase is one line of text; give other keys in a key file");
    if (error)
        return FAIL(why, -ENOKEY, "%s, and no passphrase was given; type one on a terminal, or %s",
                    is_new ? "that needs a new key" : "the pool is encrypted",
                    is_new ? "use --key-file" : "put key_file in the config");
    if (is_new && is_typed &&
        (read_typed("The same again", &again) || !again ||
         !span_equal(secret_span(*phrase), secret_span(again)))) {
        error = FAIL(why, -ENOKEY, "the two passphrases differ, so nothing was changed; try again");
        secret_drop(*phrase);
        *phrase = NULL;
    }
    secret_drop(again);
    return error;
}

/* The console asks, or `systemctl start` does. */
static int ask_through_systemd(const struct settings *settings, struct secret **phrase)
{
    char *prompt =
        xasprintf("Passphrase of the Galloper pool on %s:", settings->backends.items[0].path);
    const char *const words[] = {"systemd-ask-password", "--no-tty", "--timeout=0", prompt, NULL};
    int ends[2], error = pipe2(ends, O_CLOEXEC) ? -errno : 0;
    pid_t child;

    if (!error) {
        error = process_start(&(struct process){words, environ, -1, ends[1], false}, &child);
        (void)close(ends[1]); /* Nothing of ours is in this pipe. */
        if (!error) {
            error = read_secret(ends[0], true, phrase);
            (void)process_wait(child); /* If it failed, it gave no line. */
        }
        (void)close(ends[0]);
    }
    free(prompt);
    return error;
}

/* The config's, unless that is away and there is another way; or the credential's; or NULL. */
static const char *find_file(const struct settings *settings)
{
    static char credential[PATH_MAX];
    const char *directory = getenv("CREDENTIALS_DIRECTORY");

    if (settings->key_file && access(settings->key_file, F_OK) == 0)
        return settings->key_file;
    snprintf(credential, sizeof(credential), "%s/" KEY_CREDENTIAL, directory ? directory : "");
    if (directory && access(credential, F_OK) == 0)
        return credential;
    return isatty(STDIN_FILENO) ? NULL : settings->key_file;
}

int key_source_ask_early(const struct settings *settings, struct why *why)
{
    bool is_typed = settings_expect_key(settings) && isatty(STDIN_FILENO) && !find_file(settings);

    return is_typed ? key_source_prompt(PROMPT, false, &typed_early, why) : 0;
}

int key_source_ask(const struct settings *settings, struct secret **phrase, const char **source,
                   struct why *why)
{
    const char *path = find_file(settings);

    *source = path ? path : "that passphrase";
    if (path)
        return key_source_read_file(path, phrase, why);
    if (typed_early) {
        *phrase = secret_copy(secret_span(typed_early));
        secret_drop(typed_early);
        typed_early = NULL;
        return 0;
    }
    int error = key_source_prompt(PROMPT, false, phrase, why);
    if (error && may_prompt_at_boot && !isatty(STDIN_FILENO) && geteuid() == 0 &&
        getenv("INVOCATION_ID") && systemd_is_init())
        error = ask_through_systemd(settings, phrase) ? error : 0;
    return error;
}
