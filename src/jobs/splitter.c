#include "jobs/splitter.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "jobs/locator.h"
#include "jobs/split.h"

#define LEAST_PLAIN (4 * KIB) /* Less is not worth a job of its own. */
#define MOST_FROM_MOUNT (8 * MIB)
#define FIRST_LOOK (4 * KIB)

struct splitter {
    struct locator locator;
    uint64_t size;
    uint64_t done; /* The start of the first line that is in no split yet. */
    json_t *splits;
    int error; /* Of a read. */
};

static bool read_at(struct splitter *splitter, uint8_t *bytes, size_t size, uint64_t offset)
{
    ssize_t got = splitter->error ? 0 : pread(splitter->locator.file, bytes, size, (off_t)offset);

    if (!splitter->error && got != (ssize_t)size)
        splitter->error = got < 0 ? -errno : -ESTALE;
    return !splitter->error;
}

/* The first start of a line at or after `from`. The end of the file counts as one. */
static uint64_t line_start_after(struct splitter *splitter, uint64_t from)
{
    static uint8_t bytes[MIB];

    if (from <= splitter->done)
        return splitter->done;
    for (uint64_t at = from - 1, size = FIRST_LOOK; at < splitter->size;
         at += size, size = MIN(2 * size, MIB)) {
        off_t data =
            lseek(splitter->locator.file, (off_t)at, SEEK_DATA); /* A hole has no newline. */
        at = data >= 0 ? (uint64_t)data : errno == ENXIO ? splitter->size : at;
        size = MIN(size, splitter->size - MIN(at, splitter->size));
        if (!size || !read_at(splitter, bytes, size, at))
            break;
        const uint8_t *newline = memchr(bytes, '\n', size);
        if (newline)
            return at + (uint64_t)(newline - bytes) + 1;
    }
    return splitter->size;
}

/* The last start of a line in (floor, to], or else `floor`. */
static uint64_t line_start_before(struct splitter *splitter, uint64_t floor, uint64_t to)
{
    uint8_t bytes[16 * KIB];

    while (to > floor) {
        size_t size = MIN(sizeof(bytes), to - floor);
        to -= size;
        const uint8_t *newline =
            read_at(splitter, bytes, size, to) ? memrchr(bytes, '\n', size) : NULL;
        if (newline)
            return to + (uint64_t)(newline - bytes) + 1;
    }
    return floor;
}

/* The last word of "ssh -p 22 user@host", without the user. */
static const char *server_in(const char *shell)
{
    const char *word = strrchr(shell, ' ') ? strrchr(shell, ' ') + 1 : shell;

    return !*shell ? "localhost" : strchr(word, '@') ? strchr(word, '@') + 1 : word;
}

/* Makes a split of everything up to `end`. With a `location`, it starts within that. */
static void emit(struct splitter *splitter, uint64_t end, struct location *location)
{
    struct split split = split_of_file(splitter->locator.path, &splitter->locator.status);

    if (end <= splitter->done)
        return;
    split.offset = splitter->done;
    split.length = end - splitter->done;
    if (location) {
        split.plain_length =
            (uint32_t)(MIN(end, location->offset + location->length) - split.offset);
        split.shard_offset = location->shard_offset + (uint32_t)(split.offset - location->offset);
        split.shell = location->shell;
        split.directory = location->remote_path;
        split.member = location->member;
        split.shard = location->shard;
        size_t tail = split.length - split.plain_length;
        read_at(splitter, buffer_extend(&split.tail, tail), tail,
                split.offset + split.plain_length);
    }
    char *word = split_format(&split);
    json_t *item = json_object();
    json_put_text(item, "backend", location ? location->name : NULL);
    json_put_text(item, "server", location ? server_in(location->shell) : NULL);
    json_put_text(item, "shell", location && *location->shell ? location->shell : NULL);
    json_put_path(item, "path", split.path);
    json_put_count(item, "offset", split.offset);
    json_put_count(item, "length", split.length);
    json_put_text(item, "split", word);
    json_add(splitter->splits, item);
    splitter->done = end;
    buffer_free(&split.tail);
    free(word);
}

static void split_run(struct splitter *splitter, struct location *location)
{
    uint64_t run_end = MIN(location->offset + location->length, splitter->size);

    if (location->kind != LOCATION_PLAIN || location->length < LEAST_PLAIN) {
        if (run_end > splitter->done + MOST_FROM_MOUNT)
            emit(splitter, line_start_after(splitter, run_end), NULL);
        return;
    }
    if (run_end <= splitter->done)
        return;
    emit(splitter, line_start_after(splitter, location->offset), NULL);
    if (run_end <= splitter->done)
        return;
    uint64_t end = line_start_after(splitter, run_end);
    if (end - run_end > SPLIT_TAIL_LIMIT)
        emit(splitter, line_start_before(splitter, splitter->done, run_end), location);
    emit(splitter, end, end - run_end > SPLIT_TAIL_LIMIT ? NULL : location);
}

int split_file(const char *path, json_t *splits, struct why *why)
{
    struct splitter splitter = {.splits = splits};
    struct location location = {0};
    int result = locator_open(path, &splitter.locator, why);
    struct split before = split_of_file(splitter.locator.path, &splitter.locator.status);

    splitter.size = before.file_size;
    if (!result)
        (void)posix_fadvise(splitter.locator.file, 0, 0,
                            POSIX_FADV_RANDOM); /* Only line ends are read. */
    while (result >= 0 && !splitter.error &&
           (result = locator_next(&splitter.locator, &location, why)) > 0)
        split_run(&splitter, &location);
    emit(&splitter, result < 0 ? 0 : splitter.size, NULL);
    if (result >= 0 && splitter.error && splitter.error != -ESTALE)
        result = FAIL(why, splitter.error, "cannot read %s: %s", path, strerror(-splitter.error));
    if (result >= 0 && (splitter.error || !split_file_is_unchanged(&before, splitter.locator.file)))
        result = FAIL(why, -ESTALE,
                      "%s changed while it was being split; try again once it is written", path);
    locator_close(&splitter.locator);
    return MIN(result, 0);
}
