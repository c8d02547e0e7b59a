#include "snapshot/snapshot.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "base/thread.h"
#include "fs/entry.h"

#define NO_INODE (INODE_LIMIT - 1)
#define TIME_FORMAT "%Y-%m-%dT%H.%M.%SZ" /* Windows allows no colon. */

bool snapshot_name_is_valid(const char *name)
{
    char escaped[4 * FS_NAME_LIMIT + 1];

    if (entry_check_name(name))
        return false;
    text_escape(escaped, sizeof(escaped), name);
    return strcmp(escaped, name) == 0;
}

size_t snapshot_count(const struct fs *fs)
{
    return fs->snapshots.table.count - fs->snapshots.deleted;
}

/* Samba reads the time from the name, so one that is taken gives way to the next second's. */
static char *name_after(const struct fs *fs, time_t time)
{
    char name[64];
    struct tm parts;

    for (;; time++) {
        if (!gmtime_r(&time, &parts) || !strftime(name, sizeof(name), TIME_FORMAT, &parts))
            snprintf(name, sizeof(name), "%jd", (intmax_t)time);
        if (!snapshot_by_name(fs, name))
            return xstrdup(name);
    }
}

static bool is_freeing(const struct fs *fs)
{
    return fs->reaping || fs->clearings.count || fs->unlinked.count;
}

/* Extents on their way out may have let go of their segments, and must not come to be saved. */
static int admit(struct fs *fs, enum change_kind kind)
{
    for (;;) {
        fs_reap_unlinked(fs, false);
        bool is_stuck = is_freeing(fs) && !fs->reaping;
        int error = fs_admit_change(fs, NO_INODE, kind, FS_NAME_LIMIT);
        if (error || !is_freeing(fs))
            return error;
        if (is_stuck && !fs->reaping)
            return -ENOSPC;
        if (fs->reaping)
            cond_wait(&fs->reaped, &fs->meta->lock);
    }
}

static int check_new(struct fs *fs, const char *name)
{
    if (name && !snapshot_name_is_valid(name))
        return -EINVAL;
    if (name && snapshot_by_name(fs, name))
        return -EEXIST;
    if (snapshot_count(fs) >= MOST_SNAPSHOTS)
        return -EMLINK;
    return meta_counter(fs->meta, COUNTER_LAST_SNAPSHOT) + 1 >= SNAPSHOT_ID_LIMIT ? -EOVERFLOW : 0;
}

int snapshot_take(struct fs *fs, const char *name, enum snapshot_motive motive,
                  struct timespec time)
{
    bool is_scheduled = motive == SNAPSHOT_SCHEDULED;
    int error = check_new(fs, name);

    if (!error)
        error = admit(fs, is_scheduled ? CHANGE_GROWING : CHANGE_MAPPING);
    if (!error)
        error = check_new(fs, name);
    if (error)
        return error;
    struct snapshot snapshot = {.id = (uint32_t)meta_counter(fs->meta, COUNTER_LAST_SNAPSHOT) + 1,
                                .is_scheduled = is_scheduled,
                                .generation = (uint32_t)fs->meta->epoch.counter,
                                .time = time,
                                .next_inode = meta_counter(fs->meta, COUNTER_NEXT_INODE),
                                .name = name ? xstrdup(name) : name_after(fs, time.tv_sec)};
    meta_set_counter(fs->meta, COUNTER_LAST_SNAPSHOT, snapshot.id);
    snapshots_save(fs, snapshot);
    return (int)snapshot.id;
}

int snapshot_delete(struct fs *fs, uint32_t id)
{
    int error = fs_admit_change(fs, NO_INODE, CHANGE_FREEING, 0);
    const struct snapshot *found = snapshot_by_id(fs, id);

    if (error || !found)
        return error ? error : -ENOENT;
    struct snapshot deleted = *found;
    deleted.is_deleted = true;
    deleted.name = xstrdup("");
    snapshots_save(fs, deleted);
    cond_broadcast(&fs->meta->news);
    return 0;
}

bool snapshot_would_differ(struct fs *fs)
{
    struct scan scan = scan_from(key_numbered(KEY_SAVED, fs->snapshots.newest), 1);

    /* Whatever is new has changed a directory that is not. */
    return fs->snapshots.newest ? scan_next(fs->meta->index, &scan) : fs->inodes > 1;
}
