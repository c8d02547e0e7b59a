#include "config/lines.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/process.h"

#define END_OF_FILE '\x1a' /* As DOS wrote it. */

size_t blank_length(const char *text)
{
    static const char *const blanks[] = {
        " ", "\t", "\f", "\xc2\xa0", "\xe2\x80\x8b", "\xe2\x80\xaf", "\xef\xbb\xbf"};

    for (size_t i = 0; i < COUNT_OF(blanks); i++)
        if (strncmp(text, blanks[i], strlen(blanks[i])) == 0)
            return strlen(blanks[i]);
    return 0;
}

const char *skip_blanks(const char *text)
{
    while (blank_length(text))
        text += blank_length(text);
    return text;
}

char *trimmed(const char *text, size_t length)
{
    char *whole = xmemdup(text, length);
    const char *start = skip_blanks(whole), *end = start;

    for (const char *at = start; *at; at = skip_blanks(at))
        end = ++at;
    char *result = xmemdup(start, (size_t)(end - start));
    free(whole);
    return result;
}

/* A config starts with a mark or with ASCII, so the zeros among its first bytes give it away. */
static const char *wide_encoding(struct span bytes)
{
    uint32_t start = bytes.size >= 4 ? (uint32_t)load_be(bytes.data, 4) : UINT32_MAX;

    if ((start & 0xffff) == 0)
        return "UTF-32LE";
    if (start >> 16 == 0)
        return "UTF-32BE";
    if (start >> 16 == 0xfffe || (start & 0xff0000) == 0)
        return "UTF-16LE";
    return start >> 16 == 0xfeff || start >> 24 == 0 ? "UTF-16BE" : NULL;
}

static bool convert(struct span bytes, const char *encoding, struct buffer *text)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    size_t room = 2 * bytes.size;
    char *from = (char *)bytes.data, *to = (char *)buffer_extend(text, room);

    if ((intptr_t)converter == -1)
        return false;
    bool converted = iconv(converter, &from, &bytes.size, &to, &room) != (size_t)-1;
    text->size -= room;
    return iconv_close(converter) == 0 && converted;
}

int lines_decode(struct span bytes, const char *name, struct lines *lines, struct why *why)
{
    const char *encoding = wide_encoding(bytes);
    struct buffer text = {0};

    if (!encoding)
        put_bytes(&text, bytes.data, bytes.size);
    if ((encoding && !convert(bytes, encoding, &text)) ||
        (text.size && memchr(text.data, '\0', text.size))) {
        buffer_free(&text);
        return FAIL(why, -EINVAL, "%s is not a text file; give a pool's config, saved as UTF-8",
                    name);
    }
    text.size -= text.size && text.data[text.size - 1] == END_OF_FILE;
    put_int(&text, 0, 1);
    const char *at = (const char *)text.data;
    for (at += strncmp(at, "\xef\xbb\xbf", 3) == 0 ? 3 : 0; *at;) {
        size_t length = strcspn(at, "\r\n");
        bool crlf = strncmp(at + length, "\r\n", 2) == 0;
        ARRAY_PUSH(lines->list, xmemdup(at, length));
        lines->crlf |= crlf;
        at += length + (at[length] != '\0') + crlf;
    }
    buffer_free(&text);
    return 0;
}

int lines_read(const char *path, struct lines *lines, struct why *why)
{
    FILE *file = fopen(path, "rbe");
    uint8_t *bytes = xcalloc(LINES_LIMIT + 1, 1);
    size_t size = file ? fread(bytes, 1, LINES_LIMIT + 1, file) : 0;
    struct stat status = {0};
    int error = !file || ferror(file) || fstat(fileno(file), &status) ? -errno : 0;

    lines->owner = status.st_uid;

    if (file && fclose(file) && !error)
        error = -errno;
    if (error)
        why_set(why, "cannot read %s: %s; give the path of a pool's config", path,
                strerror(-error));
    else if (size > LINES_LIMIT)
        error = FAIL(why, -EFBIG, "%s is larger than any config; give the path of a pool's config",
                     path);
    else
        error = lines_decode(span_of(bytes, size), path, lines, why);
    free(bytes);
    return error;
}

void lines_encode(const struct lines *lines, struct buffer *out)
{
    FOR_EACH_ITEM(line, lines->list) {
        put_bytes(out, *line, strlen(*line));
        put_bytes(out, lines->crlf ? "\r\n" : "\n", lines->crlf ? 2 : 1);
    }
}

static int fill(int file, const struct lines *lines, const struct stat *old)
{
    struct buffer bytes = {0};

    lines_encode(lines, &bytes);
    int error = write_fully(file, buffer_span(&bytes));
    buffer_free(&bytes);
    if (!error && old && geteuid() == 0 && fchown(file, old->st_uid, old->st_gid))
        error = -errno;
    if (!error && (fchmod(file, old ? old->st_mode & 07777 : 0644) || fsync(file)))
        error = -errno;
    return close(file) && !error ? -errno : error;
}

static int sync_folder_of(char *path)
{
    int folder = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (folder < 0)
        return -errno;
    int error = fsync(folder) && errno != EINVAL ? -errno : 0;
    return close(folder) && !error ? -errno : error;
}

int lines_write(const char *path, const struct lines *lines, bool fresh, struct why *why)
{
    char *real = realpath(path, NULL); /* A link to the config stays a link. */
    char *temporary = xasprintf("%s.XXXXXX", real ? real : path);
    struct stat old;
    bool exists = real && stat(real, &old) == 0;
    int file = fresh && exists ? -1 : mkostemp(temporary, O_CLOEXEC);
    int error = fresh && exists ? -EEXIST
                : file < 0      ? -errno
                                : fill(file, lines, exists ? &old : NULL);

    if (!error && rename(temporary, real ? real : path))
        error = -errno;
    if (error && file >= 0 && unlink(temporary))
        log_error("cannot remove %s: %s", temporary, strerror(errno));
    if (!error)
        error = sync_folder_of(temporary);
    free(real);
    free(temporary);
    return error ? FAIL(why, error, "cannot write %s: %s; check its folder", path, strerror(-error))
                 : 0;
}

void lines_insert(struct lines *lines, size_t at, char *line)
{
    ARRAY_PUSH(lines->list, line);
    memmove(lines->list.items + at + 1, lines->list.items + at,
            (lines->list.count - 1 - at) * sizeof(char *));
    lines->list.items[at] = line;
}

void lines_remove(struct lines *lines, size_t at)
{
    free(lines->list.items[at]);
    memmove(lines->list.items + at, lines->list.items + at + 1,
            (--lines->list.count - at) * sizeof(char *));
}

void lines_free(struct lines *lines)
{
    FOR_EACH_ITEM(line, lines->list)
        free(*line);
    free(lines->list.items);
    *lines = (struct lines){0};
}
