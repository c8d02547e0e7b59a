/* Reaching a file in a backend without following any symbolic link that the backend holds. */
#pragma once

#define BOUNDARY "//.//" /* As good as a slash to the kernel. See struct disk. */

/* For openat and its kin. */
struct beneath {
    int directory;
    const char *name; /* Part of the path. */
};

/* -ENOTDIR if there is a link on the way. A path with no boundary is left to the kernel. */
int beneath_find(const char *path, struct beneath *place);
/* Of a place that was found, or was not. Returns `result`. */
int beneath_leave(struct beneath *place, int result);

/* Returns a descriptor. Nor may the file itself be a link. One that is created is private. */
int beneath_open(const char *path, int flags);
