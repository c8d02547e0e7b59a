#include "jobs/delivery.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/process.h"
#include "base/text.h"
#include "store/read.h"

#define TIMEOUT (60 * SECOND)
/* What the far end says first, so that its command's status is never taken for its own, or ssh's.
 */
#define FOUND "galloper has the split\n"

struct source {
    struct blob *plain; /* Verified, from the shard; or... */
    int file;           /* ...the file, through the mount. */
};

static int open_shard(const struct split *split, struct source *source)
{
    if (!split->plain_length)
        return -ENOENT;
    struct backend *backend = backend_open(disk_system(), split->directory, TIMEOUT);
    struct blob *plain = blob_new(split->plain_length);
    int error = pieces_read((struct target){backend, split->member}, &split->shard,
                            split->shard_offset, split->plain_length, plain->data, &(uint64_t){0});
    backend_close(backend);
    source->plain = error ? NULL : blob_hold(plain);
    blob_drop(plain);
    return error;
}

static int check_unchanged(const struct split *split, int file, struct why *why)
{
    if (split_file_is_unchanged(split, file))
        return 0;
    return FAIL(why, -ESTALE, "%s has changed since it was split; run 'galloper splits' again",
                split->path);
}

static int open_mounted(const struct split *split, struct source *source, struct why *why)
{
    source->file = open(split->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (source->file < 0)
        return FAIL(why, -errno,
                    "this split is in no shard here, and %s cannot be read (%s); run cat-split "
                    "where the pool is "
                    "mounted, or run 'galloper splits' again",
                    split->path, strerror(errno));
    return check_unchanged(split, source->file, why);
}

static int copy(int from, uint64_t offset, uint64_t length, int to)
{
    struct blob *block = blob_new(MIB);
    int error = lseek(from, (off_t)offset, SEEK_SET) < 0 ? -errno : 0;

    for (size_t part; !error && length > 0; length -= part) {
        part = MIN(length, MIB);
        error = read_fully(from, block->data, part);
        error = error == -EPIPE ? -EIO
                : error         ? error
                                : write_fully(to, span_of(block->data, part));
    }
    blob_drop(block);
    return error;
}

static int pour(const struct split *split, const struct source *source, int to, struct why *why)
{
    int error = source->plain ? write_fully(to, blob_span(source->plain))
                              : copy(source->file, split->offset, split->length, to);

    if (!error && source->plain)
        error = write_fully(to, buffer_span(&split->tail));
    if (error)
        return FAIL(why, error, "cannot pass on a split of %s: %s", split->path, strerror(-error));
    return source->plain ? 0 : check_unchanged(split, source->file, why);
}

/* Returns the command's exit status, or an error. A command may stop reading early. */
static int pour_into(const struct split *split, const struct source *source, const char *command,
                     struct why *why)
{
    int ends[2];
    pid_t child;

    if (signal(SIGPIPE, SIG_IGN) == SIG_ERR || pipe2(ends, O_CLOEXEC))
        return FAIL(why, -errno, "cannot make a pipe: %s", strerror(errno));
    int spawned = remote_spawn(NULL, command, ends[0], -1, false, &child);
    int error = close(ends[0]) || spawned ? FAIL(why, -ECHILD, "cannot start '%s'", command)
                                          : pour(split, source, ends[1], why);
    if (close(ends[1]) && !error)
        error = FAIL(why, -errno, "cannot close a pipe: %s", strerror(errno));
    int status = spawned ? 0 : process_wait(child);
    return error && error != -EPIPE ? error
           : status < 0             ? FAIL(why, status, "lost track of '%s'", command)
                                    : status;
}

static bool goes_to_server(const struct split *split, const struct delivery *how)
{
    return how->command && !how->is_far_end && split->plain_length && *split->shell;
}

static int deliver(const struct split *split, const struct delivery *how, struct why *why)
{
    struct source source = {.file = -1};
    /* With a server to ask first, the directory by that path here may be another's, or hung. */
    bool try_shard = !goes_to_server(split, how);
    int result =
        try_shard && open_shard(split, &source) == 0 ? 0 : open_mounted(split, &source, why);

    if (!result && how->is_far_end && write_fully(STDOUT_FILENO, span_of_text(FOUND)))
        result = FAIL(why, -EPIPE, "the other end has gone");
    if (!result)
        result = how->command ? pour_into(split, &source, how->command, why)
                              : pour(split, &source, STDOUT_FILENO, why);
    blob_drop(source.plain);
    if (source.file >= 0 && close(source.file) && !result)
        result = FAIL(why, -errno, "cannot close %s: %s", split->path, strerror(errno));
    return result;
}

static int relay(int from)
{
    uint8_t bytes[64 * KIB];

    for (;;) {
        ssize_t got = read(from, bytes, sizeof(bytes));
        int error = got > 0   ? write_fully(STDOUT_FILENO, span_of(bytes, (size_t)got))
                    : got < 0 ? -errno
                              : 0;
        if (got == 0 || (error && error != -EINTR))
            return error;
    }
}

/* Returns the command's exit status; or -ENOENT if it was never started, and may be run here. */
static int run_on_server(const struct split *split, const char *command, struct why *why)
{
    char *word = split_format(split), *quoted = text_shell_word(command), heard[sizeof(FOUND)] = "";
    char *line = xasprintf("galloper cat-split --here %s --run %s", word, quoted);
    int ends[2] = {-1, -1}, nothing = open("/dev/null", O_RDONLY | O_CLOEXEC);
    pid_t child = 0;
    int error = nothing < 0 || pipe2(ends, O_CLOEXEC)
                    ? -errno
                    : remote_spawn(split->shell, line, nothing, ends[1], false, &child);
    bool started = !error;

    free(word);
    free(quoted);
    free(line);
    if (nothing >= 0 && close(nothing))
        error = -errno;
    if (ends[1] >= 0 && close(ends[1]))
        error = -errno;
    bool found =
        !error && read_fully(ends[0], heard, strlen(FOUND)) == 0 && strcmp(heard, FOUND) == 0;
    if (found)
        error = relay(ends[0]);
    if (ends[0] >= 0 && close(ends[0]))
        error = -errno;
    int status = started ? process_wait(child) : 0;
    if (!found)
        return -ENOENT;
    return error || status < 0 ? FAIL(why, -EIO, "lost the output of '%s' on its server", command)
                               : status;
}

int split_deliver(const struct split *split, const struct delivery *how, struct why *why)
{
    int result = goes_to_server(split, how) ? run_on_server(split, how->command, why) : -ENOENT;

    return result == -ENOENT ? deliver(split, how, why) : result;
}
