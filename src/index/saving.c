#include "index/saving.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "index/state.h"

#define AMPLE_ROOM (128 * MIB)

struct index_image {
    struct pages *pages;
    const struct cache_files *files;
    uint64_t journalled_bytes;
    struct buffer table;
};

struct index_image *index_take_image(struct index *index)
{
    if (index->mode != INDEX_KEPT || index_error(index) || pages_in_memory(index->pages))
        return NULL;
    tree_flush(index->tree);
    if (index_error(index) || pages_in_memory(index->pages))
        return NULL;
    struct index_image *image = xcalloc(1, sizeof(*image));
    image->pages = pages_hold(index->pages);
    image->files = &index->files;
    image->journalled_bytes = tree_journalled_bytes(index->tree);
    pages_pin(image->pages, &image->table);
    return image;
}

int index_image_save(struct index_image *image, const struct stamp *stamp)
{
    int error = pages_sync(image->pages);

    return error ? error
                 : cache_files_write_state(image->files,
                                           &(struct saved_state){*stamp, image->journalled_bytes,
                                                                 buffer_span(&image->table)});
}

void index_image_end(struct index *index, struct index_image *image, int result)
{
    bool is_current = image->pages == index->pages, tried = result != -ECANCELED;

    /* After a failure either state may be there, and after a refill this one has no pages. */
    if (tried && (result || !is_current)) {
        cache_files_remove_state(image->files);
        index->is_saved = false;
    }
    if (tried && is_current) {
        if (result && result != index->trouble)
            log_error("cannot save the index in %s: %s; the next mount will be slower",
                      index->directory, strerror(-result));
        index->trouble = result;
        index->is_saved = !result;
    }
    pages_unpin(image->pages, !result);
    pages_drop(image->pages);
    buffer_free(&image->table);
    free(image);
}

bool index_put_back(struct index *index)
{
    return pages_put_back(index->pages);
}

void index_give_way(struct index *index)
{
    if (index->mode != INDEX_KEPT)
        return;
    int file = index->disk->open(index->disk, index->files.pages, DISK_READ);
    if (file < 0)
        return;
    index->mode = INDEX_VIEW;
    (void)pages_stop_writing(index->pages,
                             file); /* A page that is bad now is so when it is read. */
}

static bool is_full(int error)
{
    return error == -ENOSPC || error == -EDQUOT;
}

struct index_health index_health(struct index *index)
{
    struct index_health health = {
        .directory = index->directory,
        .bytes = pages_count(index->pages) * (uint64_t)PAGE_BYTES,
        .bytes_in_memory = pages_in_memory(index->pages) * (uint64_t)PAGE_BYTES,
        .faults = index->faults,
        .trouble =
            pages_write_error(index->pages) ? pages_write_error(index->pages) : index->trouble,
        .is_saved = index->is_saved && index->mode == INDEX_KEPT};
    struct disk_space space;

    if (index->directory && clock_now() >= index->look_for_room_at) {
        index->room = index->disk->space(index->disk, index->directory, &space) ? UINT64_MAX
                                                                                : space.available;
        index->look_for_room_at = clock_now() + SECOND / 4;
    }
    health.room = index->directory ? index->room : UINT64_MAX;
    health.is_cramped = health.room < AMPLE_ROOM || is_full(health.trouble);
    return health;
}

void index_set_faults(struct index *index, uint64_t faults)
{
    index->faults = faults;
}
