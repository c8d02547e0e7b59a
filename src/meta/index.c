#include "meta/index.h"

#include <errno.h>
#include <fcntl.h>
#include <lmdb.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define LARGEST_MAP ((size_t)1 << (sizeof(size_t) > 4 ? 38 : 30))
#define SMALLEST_MAP (256 * MIB)
#define PAGE (4 * KIB)
/* A transaction keeps the pages that it changes on the heap. */
#define TRANSACTION_BYTES (24 * MIB)
/* Allocated past the end, so that a full scratch disk refuses growth before it fails a write. */
#define HEADROOM (64 * MIB)

enum {
    JOURNALLED,
    DERIVED,
    TABLES
};

struct index {
    MDB_env *environment;
    MDB_txn *transaction; /* Always open. MDB_NOLOCK lets it pass between threads. */
    MDB_dbi tables[TABLES];
    MDB_cursor *cursors[TABLES]; /* Kept, since a lookup near the last one is quicker. */
    int file;
    size_t dirty_bytes, allocated;
    size_t large_bytes; /* Of values with pages of their own, which stay dirty even once deleted. */
    bool cramped;
    int error;
};

static bool succeeded(struct index *index, int result)
{
    if (result && result != MDB_NOTFOUND && !index->error) {
        log_error("the index failed: %s; free some space in index_dir, then mount again",
                  mdb_strerror(result));
        index->error = -EIO;
    }
    return !result;
}

static void secure_headroom(struct index *index)
{
    MDB_envinfo info;

    if (!succeeded(index, mdb_env_info(index->environment, &info)))
        return;
    size_t used = (info.me_last_pgno + 1) * PAGE;
    if (used + HEADROOM / 2 <= index->allocated)
        return;
    int failed = fallocate(index->file, FALLOC_FL_KEEP_SIZE, 0, (off_t)(used + HEADROOM));
    index->cramped = failed && (errno == ENOSPC || errno == EDQUOT);
    if (!index->cramped)
        index->allocated = used + HEADROOM;
}

static void begin(struct index *index)
{
    static const char *const names[TABLES] = {"journalled", "derived"};

    index->dirty_bytes = index->large_bytes = 0;
    if (!succeeded(index, mdb_txn_begin(index->environment, NULL, 0, &index->transaction)))
        return;
    for (int i = 0; i < TABLES; i++)
        if (succeeded(index,
                      mdb_dbi_open(index->transaction, names[i], MDB_CREATE, &index->tables[i])))
            succeeded(index,
                      mdb_cursor_open(index->transaction, index->tables[i], &index->cursors[i]));
    secure_headroom(index);
}

static size_t table_bytes(struct index *index, int table)
{
    MDB_stat stat;

    if (index->error ||
        !succeeded(index, mdb_stat(index->transaction, index->tables[table], &stat)))
        return 0;
    return (stat.ms_leaf_pages + stat.ms_overflow_pages) * stat.ms_psize;
}

static void note_update(struct index *index, size_t bytes)
{
    index->dirty_bytes += bytes;
    index->large_bytes += bytes > PAGE + PAGE / 4 ? bytes : 0;
    if (index->error || index->dirty_bytes < TRANSACTION_BYTES)
        return;
    /* An index that is small can be dirty all over, and costs nothing to keep so. */
    if (table_bytes(index, JOURNALLED) + table_bytes(index, DERIVED) + index->large_bytes <
        TRANSACTION_BYTES) {
        index->dirty_bytes -= MIB;
        return;
    }
    int result = mdb_txn_commit(index->transaction);
    index->transaction = NULL;
    if (succeeded(index, result))
        begin(index);
}

static int open_environment(struct index *index, const char *path)
{
    int result = ENOMEM;

    /* The map costs only address space, but a limit on that may refuse a large one. */
    for (size_t size = LARGEST_MAP; (result == ENOMEM || result == EINVAL) && size >= SMALLEST_MAP;
         size /= 4) {
        if (index->environment)
            mdb_env_close(index->environment);
        index->environment = NULL;
        result = mdb_env_create(&index->environment);
        if (!result)
            result = mdb_env_set_maxdbs(index->environment, TABLES);
        if (!result)
            result = mdb_env_set_mapsize(index->environment, size);
        if (!result)
            result = mdb_env_open(index->environment, path,
                                  MDB_NOSUBDIR | MDB_NOLOCK | MDB_NOSYNC | MDB_NOMEMINIT, 0600);
    }
    if (!result)
        result = mdb_env_get_fd(index->environment, &index->file);
    return result ? result : fcntl(index->file, F_SETFD, FD_CLOEXEC) ? errno : 0;
}

int index_open(const char *directory, struct index **opened, struct why *why)
{
    if (!directory)
        directory = getenv("TMPDIR");
    if (!directory || !*directory)
        directory = "/var/tmp";

    struct index *index = xcalloc(1, sizeof(*index));
    char *path = xasprintf("%s/galloper-index-XXXXXX", directory);
    int file = mkostemp(path, O_CLOEXEC), result = file < 0 ? errno : open_environment(index, path);
    if (file >= 0 && (unlink(path) | close(file)) && !result)
        result = errno;
    free(path);
    if (!result)
        begin(index);
    if (result || index->error) {
        index_close(index);
        return FAIL(why, -EIO,
                    "cannot make the scratch index in %s: %s; "
                    "index_dir in the config must be a writable directory",
                    directory, mdb_strerror(result ? result : EIO));
    }
    *opened = index;
    return 0;
}

void index_close(struct index *index)
{
    if (!index)
        return;
    if (index->transaction)
        mdb_txn_abort(index->transaction);
    if (index->environment)
        mdb_env_close(index->environment);
    free(index);
}

int index_error(const struct index *index)
{
    return index->error;
}

bool index_is_cramped(struct index *index)
{
    if (index->cramped)
        secure_headroom(index);
    return index->cramped;
}

uint64_t index_bytes(struct index *index)
{
    return table_bytes(index, JOURNALLED);
}

static MDB_cursor *cursor_for(struct index *index, struct span key)
{
    return index->cursors[key_is_journalled(key) ? JOURNALLED : DERIVED];
}

static MDB_val to_lmdb(struct span span)
{
    return (MDB_val){span.size, span.size ? (void *)span.data : (void *)""};
}

bool index_get(struct index *index, struct span key, struct span *value)
{
    MDB_val wanted = to_lmdb(key), found;

    if (index->error ||
        !succeeded(index, mdb_cursor_get(cursor_for(index, key), &wanted, &found, MDB_SET)))
        return false;
    if (value)
        *value = span_of(found.mv_data, found.mv_size);
    return true;
}

void index_put(struct index *index, struct span key, struct span value)
{
    MDB_val name = to_lmdb(key), data = to_lmdb(value);

    if (!index->error)
        succeeded(index, mdb_cursor_put(cursor_for(index, key), &name, &data, 0));
    note_update(index, PAGE + value.size);
}

void index_append(struct index *index, struct span key, struct span value)
{
    MDB_val name = to_lmdb(key), data = to_lmdb(value);
    int result =
        index->error ? 0 : mdb_cursor_put(cursor_for(index, key), &name, &data, MDB_APPEND);

    if (result == MDB_KEYEXIST)
        index_put(index, key, value);
    else if (succeeded(index, result))
        note_update(index, key.size + value.size + 16);
}

void index_delete(struct index *index, struct span key)
{
    if (index_get(index, key, NULL) && succeeded(index, mdb_cursor_del(cursor_for(index, key), 0)))
        note_update(index, PAGE);
}

struct scan scan_from(struct key from, size_t prefix)
{
    return (struct scan){.key = from, .prefix = prefix};
}

struct scan scan_under(struct key prefix)
{
    return scan_from(prefix, prefix.size);
}

static bool land(struct index *index, struct scan *scan, int result, MDB_val key, MDB_val value)
{
    if (!succeeded(index, result) || key.mv_size < scan->prefix || key.mv_size > KEY_LIMIT ||
        memcmp(key.mv_data, scan->key.bytes, scan->prefix) != 0)
        return false;
    memmove(scan->key.bytes, key.mv_data, key.mv_size);
    scan->key.size = key.mv_size;
    scan->value = span_of(value.mv_data, value.mv_size);
    scan->started = true;
    return true;
}

static bool scan_move(struct index *index, struct scan *scan, bool backwards)
{
    struct span from = key_span(&scan->key);
    MDB_cursor *cursor = cursor_for(index, from);
    MDB_val key = to_lmdb(from), value = {0};

    if (index->error)
        return false;
    int result = mdb_cursor_get(cursor, &key, &value, MDB_SET_RANGE);
    bool exact = !result && span_equal(from, span_of(key.mv_data, key.mv_size));
    if (backwards && !exact && (!result || result == MDB_NOTFOUND))
        result = mdb_cursor_get(cursor, &key, &value, result ? MDB_LAST : MDB_PREV);
    if (!backwards && exact && scan->started)
        result = mdb_cursor_get(cursor, &key, &value, MDB_NEXT);
    return land(index, scan, result, key, value);
}

bool scan_next(struct index *index, struct scan *scan)
{
    return scan_move(index, scan, false);
}

bool scan_floor(struct index *index, struct scan *scan)
{
    return scan_move(index, scan, true);
}
