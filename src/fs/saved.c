#include "fs/saved.h"

#include <assert.h>
#include <string.h>

#include "fs/entry.h"

#define NAME_AT 9

static struct key stored_key(uint32_t snapshot, const struct key *key)
{
    struct key stored = key_numbered(KEY_SAVED, snapshot);

    key_add_bytes(&stored, key_span(key));
    return stored;
}

struct scan saved_scan(uint32_t snapshot, enum key_kind kind)
{
    struct key key = key_of(kind);

    return scan_under(stored_key(snapshot, &key));
}

/* No name has a zero byte, so these are in the order of the records' own keys. */
static struct key version_key(const struct key *key, uint64_t snapshot)
{
    struct key version = key_of(KEY_VERSION);

    key_add_bytes(&version, key_span(key));
    key_add_bytes(&version, span_of("", 1));
    key_add_int(&version, snapshot);
    return version;
}

static bool can_be_saved(const struct key *key)
{
    char name[FS_NAME_LIMIT + 1];
    uint64_t inode = key_number(key, 0);

    if (!inode || snapshot_of(inode) || !key_name(key, name, sizeof(name)))
        return false;
    return key->bytes[0] == KEY_ENTRY ? !entry_check_name(name)
           : key->bytes[0] == KEY_XATTR
               ? *name
               : !*name && (key->bytes[0] == KEY_INODE || key->bytes[0] == KEY_TARGET);
}

static bool decode_value(uint32_t snapshot, const struct key *key, struct span value,
                         struct saved *saved)
{
    struct reader reader = {.rest = value};
    unsigned exists = take_int(&reader, 1);

    *saved = (struct saved){.snapshot = snapshot, .exists = exists == 1};
    if (key->bytes[0] == KEY_INODE) {
        saved->limit = take_int(&reader, 8);
        saved->hint.directory = take_int(&reader, 8);
        saved->hint.cookie = take_int(&reader, 8);
    }
    saved->value = reader.rest;
    return !reader.failed && exists <= 1;
}

bool saved_decode(const struct key *stored, struct span value, struct key *key, struct saved *saved)
{
    uint64_t snapshot = key_number(stored, 0);

    if (stored->size <= NAME_AT || !snapshot || snapshot >= SNAPSHOT_ID_LIMIT)
        return false;
    *key = key_from(span_of(stored->bytes + NAME_AT, stored->size - NAME_AT));
    return can_be_saved(key) && decode_value((uint32_t)snapshot, key, value, saved);
}

static void derive(struct fs *fs, const struct key *key, const struct saved *saved, int sign)
{
    struct key version = version_key(key, saved->snapshot);
    struct entry entry;
    bool is_listed =
        key->bytes[0] == KEY_ENTRY && saved->exists && entry_decode(saved->value, &entry);

    if (sign > 0)
        meta_put(fs->meta, version, span_of("", 0));
    else
        meta_delete(fs->meta, version);
    if (!is_listed)
        return;
    struct key cookie = key_pair(KEY_SAVED_COOKIE, key_number(key, 0), entry.cookie);
    key_add_int(&cookie, saved->snapshot);
    if (sign > 0)
        meta_put(fs->meta, cookie, span_of(key->bytes + NAME_AT, key->size - NAME_AT));
    else
        meta_delete(fs->meta, cookie);
}

void saved_derive(struct fs *fs, const struct key *stored, struct span value, int sign)
{
    struct saved saved;
    struct key key;

    if (saved_decode(stored, value, &key, &saved))
        derive(fs, &key, &saved, sign);
}

static bool get_under(struct fs *fs, uint32_t snapshot, const struct key *key, struct saved *saved)
{
    struct span value;

    return meta_get(fs->meta, stored_key(snapshot, key), &value) &&
           decode_value(snapshot, key, value, saved);
}

static uint32_t last_id(const struct fs *fs)
{
    size_t count = fs->snapshots.table.count;

    return count ? fs->snapshots.table.items[count - 1].id : 0;
}

bool saved_find(struct fs *fs, uint32_t snapshot, const struct key *key, struct saved *saved)
{
    if (snapshot >= last_id(fs))
        return snapshot == last_id(fs) && get_under(fs, snapshot, key, saved);
    struct scan scan = scan_from(version_key(key, snapshot), key->size + 2);
    return scan_next(fs->meta->index, &scan) &&
           get_under(fs, (uint32_t)load_be(scan.key.bytes + scan.prefix, 8), key, saved);
}

struct saved saved_get(struct fs *fs, uint32_t snapshot, const struct key *key)
{
    struct saved saved;

    if (snapshot && saved_find(fs, snapshot, key, &saved))
        return saved;
    saved = (struct saved){0};
    saved.exists = meta_get(fs->meta, *key, &saved.value);
    return saved;
}

void saved_put(struct fs *fs, const struct key *key, const struct saved *saved)
{
    struct key stored = stored_key(saved->snapshot, key);
    struct buffer value = {0};

    put_int(&value, saved->exists, 1);
    if (key->bytes[0] == KEY_INODE) {
        put_int(&value, saved->limit, 8);
        put_int(&value, saved->hint.directory, 8);
        put_int(&value, saved->hint.cookie, 8);
    }
    if (saved->exists)
        put_bytes(&value, saved->value.data, saved->value.size);
    meta_put(fs->meta, stored, buffer_span(&value));
    saved_derive(fs, &stored, buffer_span(&value), 1);
    buffer_free(&value);
}

void saved_delete(struct fs *fs, uint32_t snapshot, const struct key *key)
{
    struct key stored = stored_key(snapshot, key);
    struct buffer value = {0};
    struct span found;

    if (!meta_get(fs->meta, stored, &found))
        return;
    put_bytes(&value, found.data, found.size);
    meta_delete(fs->meta, stored);
    saved_derive(fs, &stored, buffer_span(&value), -1);
    buffer_free(&value);
}

struct saved saved_keep(struct fs *fs, uint32_t snapshot, const struct key *key)
{
    struct saved saved;
    struct inode inode;

    if (get_under(fs, snapshot, key, &saved))
        return saved;
    saved = saved_get(fs, snapshot, key);
    if (key->bytes[0] == KEY_INODE) {
        saved.limit = saved.exists && inode_decode(0, saved.value, &inode) ? inode.size : 0;
        saved.hint = saved.snapshot ? saved.hint : inode_name_hint(fs, key_number(key, 0));
    }
    saved.snapshot = snapshot;
    saved_put(fs, key, &saved);
    return saved_get(fs, snapshot, key);
}

void record_put(struct fs *fs, struct key key, struct span value)
{
    if (snapshots_may_hold(fs, key_number(&key, 0)))
        saved_keep(fs, fs->snapshots.newest, &key);
    meta_put(fs->meta, key, value);
}

void record_delete(struct fs *fs, struct key key)
{
    uint32_t newest = fs->snapshots.newest;

    /* A name that came and went, as a lock file's does, leaves nothing behind. */
    if (snapshots_may_hold(fs, key_number(&key, 0)) && !saved_keep(fs, newest, &key).exists &&
        key.bytes[0] != KEY_INODE && newest == last_id(fs))
        saved_delete(fs, newest, &key);
    meta_delete(fs->meta, key);
}

bool record_get(struct fs *fs, struct key key, struct span *value)
{
    uint64_t number = key_number(&key, 0);

    if (!snapshot_of(number))
        return meta_get(fs->meta, key, value);
    const struct snapshot *snapshot = snapshot_by_id(fs, snapshot_of(number));
    if (!snapshot || live_number(number) >= snapshot->next_inode)
        return false;
    store_be(key.bytes + 1, live_number(number), 8);
    struct saved saved = saved_get(fs, snapshot->id, &key);
    if (value)
        *value = saved.value;
    return saved.exists;
}

/* The next name that the attribute of a live inode has, or has had. */
static bool next_candidate(struct fs *fs, uint64_t inode, bool with_saved,
                           char name[FS_NAME_LIMIT + 1])
{
    struct key key = key_named(KEY_XATTR, inode, name);
    struct scan live = scan_from(key, NAME_AT),
                saved = scan_from(version_key(&key, UINT64_MAX), 1 + NAME_AT);
    bool found = false;

    live.started = true;
    while (!found && scan_next(fs->meta->index, &live))
        found = key_name(&live.key, name, FS_NAME_LIMIT + 1);
    if (!with_saved || !scan_next(fs->meta->index, &saved))
        return found;
    const char *other = (const char *)saved.key.bytes + saved.prefix;
    assert(strlen(other) <= FS_NAME_LIMIT);
    if (!found || strcmp(other, name) < 0)
        memcpy(name, other, strlen(other) + 1);
    return true;
}

bool saved_next_xattr(struct fs *fs, uint64_t inode, char name[FS_NAME_LIMIT + 1])
{
    while (next_candidate(fs, live_number(inode), snapshot_of(inode), name))
        if (!snapshot_of(inode) || record_get(fs, key_named(KEY_XATTR, inode, name), NULL))
            return true;
    return false;
}
