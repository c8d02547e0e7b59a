#include "index/cache_files.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#define MAGIC "GALLOPIX"
#define MAGIC_SIZE 8
/* Rises when the pages, the tables, a derived key or the totals change their form or meaning. */
#define LAYOUT_VERSION 4
#define STATE_LIMIT (UINT64_C(1) << 31)

struct cache_files cache_files_in(struct disk *disk, const char *directory, const struct id *pool)
{
    char *stem = xasprintf("%s/galloper-%s", directory, id_format(pool).text);
    struct cache_files files = {disk,
                                *pool,
                                xasprintf("%s.pages", stem),
                                xasprintf("%s.state", stem),
                                xasprintf("%s.tmp", stem),
                                NULL};

    free(stem);
    return files;
}

void cache_files_free(struct cache_files *files)
{
    free(files->pages);
    free(files->state);
    free(files->temporary);
    *files = (struct cache_files){0};
}

static int sync_directory(const struct cache_files *files)
{
    char *directory = xmemdup(files->state, (size_t)(strrchr(files->state, '/') - files->state));
    int error = files->disk->sync_directory(files->disk, *directory ? directory : "/");

    free(directory);
    return error;
}

void cache_files_remove_state(const struct cache_files *files)
{
    /* If a power cut brought it back beside other pages, those would look damaged. */
    if (files->disk->remove(files->disk, files->state) == 0)
        (void)sync_directory(files);
}

void cache_files_remove(const struct cache_files *files)
{
    cache_files_remove_state(files);
    (void)files->disk->remove(files->disk, files->temporary);
    (void)files->disk->remove(files->disk, files->pages);
}

void cache_files_remove_family(struct disk *disk, const char *directory, const struct id *pool,
                               int bytes)
{
    char *stem = xasprintf("galloper-%.*s", 2 * bytes, id_format(pool).text);
    disk_listing listing = {0};

    (void)disk->list(disk, directory, &listing); /* Then it has none that we could remove. */
    FOR_EACH_ITEM(entry, listing) {
        char *path = xasprintf("%s/%s", directory, entry->name);
        if (strncmp(entry->name, stem, strlen(stem)) == 0)
            (void)disk->remove(disk, path);
        free(path);
    }
    /* The names of a destroyed pool's files should not come back after a power cut. */
    (void)disk->sync_directory(disk, directory);
    disk_listing_free(&listing);
    free(stem);
}

int cache_files_open_pages(const struct cache_files *files)
{
    int file = files->disk->open(files->disk, files->pages, DISK_OWN);

    if (file == -EPERM) {
        cache_files_remove(files);
        file = files->disk->open(files->disk, files->pages, DISK_OWN);
    }
    /*
     * A process that was killed may have replaced or removed the state, but not durably. If this
     * fails, the worst is a sound index that looks damaged after a power cut.
     */
    if (file >= 0)
        (void)sync_directory(files);
    return file;
}

int cache_files_open_scratch(struct disk *disk, const char *directory)
{
    struct id unique = id_random();
    char *path = xasprintf("%s/galloper-index-%.16s", directory, id_format(&unique).text);
    int file = disk->open(disk, path, DISK_OWN), error = file < 0 ? file : disk->remove(disk, path);

    if (error && file >= 0)
        (void)disk->close(disk, file);
    free(path);
    return error ? error : file;
}

static int read_whole(struct disk *disk, const char *path, struct buffer *bytes)
{
    uint64_t size = 0;
    int error = disk->size(disk, path, &size);
    int file = error ? error : size > STATE_LIMIT ? -EFBIG : disk->open(disk, path, DISK_OWN);

    if (file < 0)
        return file;
    buffer_extend(bytes, size);
    for (size_t done = 0; !error && done < size;) {
        ssize_t part = disk->read(disk, file, bytes->data + done, size - done, done);
        error = part > 0 ? 0 : part ? (int)part : -EBADMSG;
        done += (size_t)MAX(part, 0);
    }
    (void)disk->close(disk, file); /* Nothing was written through it. */
    return error;
}

int cache_state_decode(struct span bytes, const struct id *pool, struct saved_state *state)
{
    struct reader reader = crc_trailer_open(bytes);

    if (reader.failed || !span_equal(take_span(&reader, MAGIC_SIZE), span_of_text(MAGIC)))
        return -EBADMSG;
    if (take_int(&reader, 4) != LAYOUT_VERSION ||
        !span_equal(take_span(&reader, ID_SIZE), span_of(pool->bytes, ID_SIZE)))
        return -ENOENT;
    state->stamp.from = take_int(&reader, 8);
    take_bytes(&reader, state->stamp.until.bytes, DIGEST_SIZE);
    state->journalled_bytes = take_int(&reader, 8);
    state->table = reader.rest;
    return reader.failed ? -EBADMSG : 0;
}

int cache_files_read_state(const struct cache_files *files, struct buffer *bytes,
                           struct saved_state *state)
{
    struct buffer envelope = {0};
    int error = read_whole(files->disk, files->state, files->key ? &envelope : bytes);

    if (!error && files->key &&
        !envelope_open(files->key, FOR_INDEX_STATE, span_of("", 0), buffer_span(&envelope), bytes))
        error = -EBADMSG;
    buffer_free(&envelope);

    return error == -EPERM ? -ENOENT
           : error         ? error
                           : cache_state_decode(buffer_span(bytes), &files->pool, state);
}

static int write_whole(struct disk *disk, const char *path, struct span bytes)
{
    (void)disk->remove(disk, path); /* There is none, unless a crash left it. */
    int file = disk->open(disk, path, DISK_OWN), error = 0;

    if (file < 0)
        return file;
    for (size_t done = 0; !error && done < bytes.size;) {
        ssize_t part = disk->write(disk, file, bytes.data + done, bytes.size - done, done);
        error = part > 0 ? 0 : part ? (int)part : -EIO;
        done += (size_t)MAX(part, 0);
    }
    if (!error)
        error = disk->sync(disk, file);
    int closed = disk->close(disk, file);
    return error ? error : closed;
}

int cache_files_write_state(const struct cache_files *files, const struct saved_state *state)
{
    struct disk *disk = files->disk;
    struct buffer bytes = {0};

    put_bytes(&bytes, MAGIC, MAGIC_SIZE);
    put_int(&bytes, LAYOUT_VERSION, 4);
    put_bytes(&bytes, files->pool.bytes, ID_SIZE);
    put_int(&bytes, state->stamp.from, 8);
    put_bytes(&bytes, state->stamp.until.bytes, DIGEST_SIZE);
    put_int(&bytes, state->journalled_bytes, 8);
    put_bytes(&bytes, state->table.data, state->table.size);
    crc_trailer_put(&bytes);
    struct buffer envelope = {0};
    if (files->key)
        envelope_seal(files->key, FOR_INDEX_STATE, span_of("", 0), buffer_span(&bytes), &envelope);
    int error = write_whole(disk, files->temporary, buffer_span(files->key ? &envelope : &bytes));
    buffer_free(&envelope);
    buffer_free(&bytes);
    if (!error)
        error = disk->rename(disk, files->temporary, files->state);
    if (error) {
        (void)disk->remove(disk, files->temporary);
        return error;
    }
    /* The slots of the state before are used again from now on, so it must not come back. */
    return sync_directory(files);
}
