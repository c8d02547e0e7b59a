/* Taking and deleting snapshots. Call these with the pool's lock. */
#pragma once

#include "fs/snapshots.h"

/* Up to FS_NAME_LIMIT bytes of UTF-8, with no control character, that can be a directory's name. */
bool snapshot_name_is_valid(const char *name);

enum snapshot_motive {
    SNAPSHOT_ASKED_FOR,
    SNAPSHOT_SCHEDULED, /* It may be thinned out, and is not taken of a pool that is full. */
};

/*
 * Takes one, and leaves it to be committed. With a NULL name it is called after `time`. Returns its
 * id, or -EINVAL or -EEXIST for the name, -EMLINK at the limit, or as any change does. Waits.
 */
int snapshot_take(struct fs *fs, const char *name, enum snapshot_motive motive,
                  struct timespec time);

/* It is gone at once, and merge.h gets its space back. -ENOENT if there is none. Waits. */
int snapshot_delete(struct fs *fs, uint32_t id);

size_t snapshot_count(const struct fs *fs);
/* Whether the live tree has changed since the newest; with none, whether it has any file. */
bool snapshot_would_differ(struct fs *fs);
