/* Saving the index while it is in use, and how it fares. The index's lock is held, except as
 * stated. */
#pragma once

#include "index/index.h"

struct index_image;

/* Its contents as they are now, or NULL if they cannot be saved. There is one at a time. */
struct index_image *index_take_image(struct index *index);
/* Without the lock. */
int index_image_save(struct index_image *image, const struct stamp *stamp);
/* Frees it. `result` is how saving went, and -ECANCELED if that was not tried. */
void index_image_end(struct index *index, struct index_image *image, int result);

/* Moves some of what the disk refused back onto it. Returns whether to call again. */
bool index_put_back(struct index *index);
/* Lets another opening of the pool have the files. From now on this one writes only to memory. */
void index_give_way(struct index *index);

struct index_health {
    const char *directory; /* NULL if it has none. */
    uint64_t bytes, bytes_in_memory;
    uint64_t room; /* On its disk. */
    uint64_t faults;
    int trouble;     /* Why it is not all on its disk, or was not saved; or 0. */
    bool is_cramped; /* Its disk is full, or nearly. */
    bool is_saved;   /* A next opening would have something to start from. */
};

struct index_health index_health(struct index *index);
/* For a count that an earlier opening began, or that the owner clears. */
void index_set_faults(struct index *index, uint64_t faults);
