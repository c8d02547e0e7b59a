#include "snapshot/changes.h"

struct change_walk change_walk(uint32_t older, uint32_t newer, enum key_kind kind)
{
    return (struct change_walk){
        .older = older, .at = newer ? newer : SNAPSHOT_ID_LIMIT, .kind = kind};
}

/* Records pass only from later snapshots to earlier ones, so going back in time misses none. */
static bool step_back(struct fs *fs, struct change_walk *walk)
{
    size_t place = snapshots_place(fs, walk->at);

    if (!place || fs->snapshots.table.items[place - 1].id < walk->older)
        return false;
    walk->at = fs->snapshots.table.items[place - 1].id;
    walk->scan = saved_scan(walk->at, walk->kind);
    return true;
}

bool change_next(struct fs *fs, struct change_walk *walk)
{
    struct saved saved;

    for (;;) {
        meta_breathe(fs->meta);
        const struct snapshot *older = snapshot_by_id(fs, walk->older);
        if (!older)
            return false;
        if (!walk->scan.prefix || !scan_next(fs->meta->index, &walk->scan)) {
            if (!step_back(fs, walk))
                return false;
        } else if (saved_decode(&walk->scan.key, walk->scan.value, &walk->key, &saved) &&
                   key_number(&walk->key, 0) < older->next_inode &&
                   saved_find(fs, walk->older, &walk->key, &saved) && saved.snapshot == walk->at) {
            walk->hint = saved.hint;
            return true;
        }
    }
}

bool change_is_real(struct fs *fs, uint32_t older, uint32_t newer, const struct key *key)
{
    struct saved before = saved_get(fs, older, key);
    struct buffer value = {0};

    if (before.exists)
        put_bytes(&value, before.value.data, before.value.size);
    struct saved after = saved_get(fs, newer, key);
    bool differs = before.exists != after.exists ||
                   (after.exists && !span_equal(buffer_span(&value), after.value));
    buffer_free(&value);
    return differs;
}
