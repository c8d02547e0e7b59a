#include "fs/snapshots.h"

#include <string.h>

#include "base/clock.h"
#include "fs/entry.h"
#include "meta/session.h"

enum {
    FLAG_SCHEDULED = 1,
    FLAG_DELETED = 2
};

bool snapshot_decode(const struct key *key, struct span value, struct snapshot *snapshot)
{
    struct reader reader = {.rest = value};
    unsigned flags = take_int(&reader, 1);
    uint64_t id = key_number(key, 0);

    *snapshot = (struct snapshot){.id = (uint32_t)id,
                                  .is_scheduled = flags & FLAG_SCHEDULED,
                                  .is_deleted = flags & FLAG_DELETED,
                                  .generation = take_int(&reader, 4)};
    snapshot->time = take_time(&reader);
    snapshot->next_inode = take_int(&reader, 8);
    snapshot->name = take_string(&reader);
    if (!reader.failed && key->size == 9 && id && id < SNAPSHOT_ID_LIMIT &&
        snapshot->next_inode > ROOT_INODE && snapshot->next_inode <= INODE_LIMIT &&
        (snapshot->is_deleted || !entry_check_name(snapshot->name)))
        return true;
    free(snapshot->name);
    return false;
}

static void note_change(struct fs *fs)
{
    const struct snapshot *newest = snapshot_before(fs, SNAPSHOT_ID_LIMIT);

    fs->snapshots.newest = newest ? newest->id : 0;
    fs->snapshots.next_inode = newest ? newest->next_inode : 0;
    fs->snapshots.changed_at = clock_wall();
}

void snapshots_load(struct fs *fs)
{
    struct snapshot snapshot;

    for (struct scan scan = scan_under(key_of(KEY_SNAPSHOT)); scan_next(fs->meta->index, &scan);)
        if (snapshot_decode(&scan.key, scan.value, &snapshot)) {
            ARRAY_PUSH(fs->snapshots.table, snapshot);
            fs->snapshots.deleted += snapshot.is_deleted;
        }
    note_change(fs);
}

void snapshots_free(struct fs *fs)
{
    FOR_EACH_ITEM(snapshot, fs->snapshots.table)
        free(snapshot->name);
    free(fs->snapshots.table.items);
    fs->snapshots = (struct snapshots){.ignores_hiding = fs->snapshots.ignores_hiding};
}

size_t snapshots_place(const struct fs *fs, uint32_t id)
{
    size_t low = 0, high = fs->snapshots.table.count;

    while (low < high) {
        size_t middle = (low + high) / 2;
        if (fs->snapshots.table.items[middle].id < id)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void leave_table(struct fs *fs, uint32_t id)
{
    size_t at = snapshots_place(fs, id);

    if (at == fs->snapshots.table.count || fs->snapshots.table.items[at].id != id)
        return;
    struct snapshot *old = &fs->snapshots.table.items[at];
    fs->snapshots.deleted -= old->is_deleted;
    free(old->name);
    memmove(old, old + 1, (--fs->snapshots.table.count - at) * sizeof(*old));
}

void snapshots_save(struct fs *fs, struct snapshot snapshot)
{
    struct buffer value = {0};

    put_int(&value,
            (snapshot.is_scheduled ? FLAG_SCHEDULED : 0) | (snapshot.is_deleted ? FLAG_DELETED : 0),
            1);
    put_int(&value, snapshot.generation, 4);
    put_time(&value, snapshot.time);
    put_int(&value, snapshot.next_inode, 8);
    put_string(&value, snapshot.name);
    meta_put_buffer(fs->meta, key_numbered(KEY_SNAPSHOT, snapshot.id), &value);
    if (!fs->snapshots.table.count)
        session_record_features(fs->meta);

    leave_table(fs, snapshot.id);
    size_t at = snapshots_place(fs, snapshot.id), later = fs->snapshots.table.count - at;
    ARRAY_PUSH(fs->snapshots.table, snapshot);
    struct snapshot *place = &fs->snapshots.table.items[at];
    memmove(place + 1, place, later * sizeof(*place));
    *place = snapshot;
    fs->snapshots.deleted += snapshot.is_deleted;
    note_change(fs);
}

void snapshots_remove(struct fs *fs, uint32_t id)
{
    meta_delete(fs->meta, key_numbered(KEY_SNAPSHOT, id));
    leave_table(fs, id);
    if (!fs->snapshots.table.count)
        session_record_features(fs->meta);
}

const struct snapshot *snapshot_by_id(const struct fs *fs, uint32_t id)
{
    size_t at = snapshots_place(fs, id);
    const struct snapshot *found =
        at < fs->snapshots.table.count ? &fs->snapshots.table.items[at] : NULL;

    return found && found->id == id && !found->is_deleted ? found : NULL;
}

const struct snapshot *snapshot_by_name(const struct fs *fs, const char *name)
{
    FOR_EACH_ITEM(snapshot, fs->snapshots.table)
        if (!snapshot->is_deleted && strcmp(snapshot->name, name) == 0)
            return snapshot;
    return NULL;
}

const struct snapshot *snapshot_before(const struct fs *fs, uint32_t id)
{
    for (size_t at = snapshots_place(fs, id); at-- > 0;)
        if (!fs->snapshots.table.items[at].is_deleted)
            return &fs->snapshots.table.items[at];
    return NULL;
}

bool snapshots_may_hold(const struct fs *fs, uint64_t inode)
{
    return inode < fs->snapshots.next_inode && !fs->snapshots.is_mending;
}

const char *snapshots_directory_name(const struct fs *fs)
{
    const char *given = fs->meta->settings.snapshot_dir;

    return *given ? given : DEFAULT_SNAPSHOT_DIR;
}

bool snapshots_are_shown(struct fs *fs)
{
    const struct settings *settings = &fs->meta->settings;

    return (*settings->snapshot_dir || fs->snapshots.ignores_hiding) &&
           (settings->snapshots.count || meta_counter(fs->meta, COUNTER_LAST_SNAPSHOT));
}

int snapshots_get_directory(struct fs *fs, struct inode *directory)
{
    int error = inode_get(fs, ROOT_INODE, directory);

    directory->number = SNAPSHOTS_INODE;
    directory->generation = 0;
    directory->mode = S_IFDIR | 0755;
    directory->links = (uint32_t)(2 + fs->snapshots.table.count - fs->snapshots.deleted);
    directory->atime = directory->mtime = directory->ctime = fs->snapshots.changed_at;
    return error;
}
