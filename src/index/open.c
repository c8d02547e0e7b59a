/* Where an index lies, and starting it from what was saved or from nothing. */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "index/state.h"

#define MOST_FAILURES 2 /* After more, the disk is not worth another try. */

char *index_default_directory(void)
{
    const char *cache = getenv("XDG_CACHE_HOME"), *home = getenv("HOME");

    if (geteuid() == 0)
        return xstrdup(ROOTS_INDEX_DIRECTORY);
    if (cache && cache[0] == '/')
        return xasprintf("%s/galloper", cache);
    return home && home[0] == '/' ? xasprintf("%s/.cache/galloper", home) : NULL;
}

int index_check_directory(const char *directory, struct why *why)
{
    struct disk *disk = disk_system();
    int file = cache_files_open_scratch(disk, directory),
        error = file < 0 ? file : disk->close(disk, file);

    return error ? FAIL(why, error,
                        "cannot keep the index in %s: %s; index_dir must be a writable directory",
                        directory, strerror(-error))
                 : 0;
}

/* No more than so many levels, lest a whole tree be made where a disk is not mounted. */
static int make_directory(struct disk *disk, const char *path, unsigned levels)
{
    int error = disk->size(disk, path, &(uint64_t){0});
    const char *slash = strrchr(path, '/');

    if (error != -ENOENT)
        return error;
    if (levels > 1 && slash && slash > path) {
        char *parent = xmemdup(path, (size_t)(slash - path));
        (void)make_directory(disk, parent, levels - 1); /* If it fails, so does the next. */
        free(parent);
    }
    error = disk->make_directory(disk, path);
    return error == -EEXIST ? 0 : error;
}

/* Returns -1 to stay in memory. */
static int open_file(struct index *index)
{
    int file = -1;

    if (index->mode == INDEX_KEPT)
        file = cache_files_open_pages(&index->files);
    else if (index->mode == INDEX_VIEW)
        file = index->disk->open(index->disk, index->files.pages, DISK_READ);
    /* Another opening of the pool has them. */
    if (file == -EBUSY)
        index->mode = INDEX_SCRATCH;
    if (index->mode == INDEX_SCRATCH)
        file = cache_files_open_scratch(index->disk, index->directory);
    if (file < 0 && index->mode != INDEX_IN_MEMORY)
        index->trouble = file;
    index->mode = file < 0 ? INDEX_IN_MEMORY : index->mode;
    return MAX(file, -1);
}

/* A user with no home of their own has an index that does not last. */
static int open_anywhere(struct index *index, const struct index_place *place)
{
    const char *temporary = getenv("TMPDIR");
    int file = -1;

    index->directory = place->directory ? xstrdup(place->directory) : index_default_directory();
    if (index->directory) {
        index->files = cache_files_in(index->disk, index->directory, &place->pool);
        index->files.key = index->key;
        int error = make_directory(index->disk, index->directory, place->directory ? 1 : 2);
        file = open_file(index);
        index->trouble = file < 0 && error ? error : index->trouble;
    }
    if (file >= 0 || place->directory || place->mode == INDEX_VIEW)
        return file;
    replace_string(&index->directory, temporary && temporary[0] == '/' ? temporary : "/var/tmp");
    index->mode = INDEX_SCRATCH;
    index->trouble = 0;
    return open_file(index);
}

/* -ENOENT if there is nothing to resume from. */
static int resume(struct index *index)
{
    struct buffer bytes = {0};
    struct saved_state state;
    int error = cache_files_read_state(&index->files, &bytes, &state);

    if (!error && !pages_load(index->pages, &(struct reader){.rest = state.table}))
        error = -EBADMSG;
    buffer_free(&bytes);
    if (error)
        return error;
    index->tree = tree_open(index->pages, state.journalled_bytes);
    index->stamp = state.stamp;
    index->has_stamp = index->is_saved = true;
    return tree_error(index->tree);
}

struct index *index_open(const struct index_place *place)
{
    struct index *index = xcalloc(1, sizeof(*index));

    index->mode = place->mode;
    index->disk = place->disk;
    index->key = secret_hold(place->key);
    int file = place->mode == INDEX_IN_MEMORY ? -1 : open_anywhere(index, place);
    uint64_t size = 0;
    if (file < 0 && index->directory && place->mode != INDEX_VIEW)
        log_error("warning: the index is in memory, since %s cannot take it: %s; index_dir must be "
                  "a writable directory",
                  index->directory, strerror(-index->trouble));
    index->pages = pages_new(index->disk, file, index->directory, index->key);
    if (index->mode == INDEX_VIEW)
        (void)pages_stop_writing(index->pages, file); /* It has no page yet. */
    if (index->mode == INDEX_SCRATCH || index->mode == INDEX_IN_MEMORY) {
        index->tree = tree_open(index->pages, 0);
        return index;
    }
    /* One of the two files was deleted, which is no fault. */
    int error = index->disk->size(index->disk, index->files.pages, &size) || !size ? -ENOENT
                                                                                   : resume(index);
    if (error && error != -ENOENT) {
        log_error("the index in %s is damaged, and is made again: %s", index->directory,
                  strerror(-error));
        index->faults++;
    }
    if (error)
        index_empty(index);
    return index;
}

void index_empty(struct index *index)
{
    tree_close(index->tree);
    /* The lock on the old file lasts until its name is gone. */
    if (index->mode == INDEX_KEPT)
        cache_files_remove(&index->files);
    pages_drop(index->pages);
    if (index->mode == INDEX_VIEW || index->failures > MOST_FAILURES) {
        index->trouble = index->mode == INDEX_VIEW ? index->trouble : -EIO;
        index->mode = INDEX_IN_MEMORY;
    }
    index->pages = pages_new(index->disk, open_file(index), index->directory, index->key);
    index->tree = tree_open(index->pages, 0);
    index->has_stamp = index->is_saved = false;
    index->error = 0;
    index->generation++;
}

void index_close(struct index *index)
{
    if (!index)
        return;
    tree_close(index->tree);
    if (index->mode == INDEX_KEPT && !index->is_saved)
        cache_files_remove(&index->files);
    pages_drop(index->pages);
    cache_files_free(&index->files);
    secret_drop(index->key);
    free(index->directory);
    free(index);
}

void index_erase(const struct index_place *place)
{
    char *directory = place->directory ? xstrdup(place->directory) : index_default_directory();

    if (directory)
        cache_files_remove_family(place->disk, directory, &place->pool, INDEX_FAMILY_BYTES);
    free(directory);
}

const struct stamp *index_stamp(const struct index *index)
{
    return index->has_stamp ? &index->stamp : NULL;
}

uint64_t index_generation(const struct index *index)
{
    return index->generation;
}
