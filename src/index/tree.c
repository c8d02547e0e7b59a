#include "index/tree.h"

#include <assert.h>
#include <errno.h>
#include <sqlite3.h>

#include "index/recent.h"
#include "index/vfs.h"

/*
 * SQLite reads the whole of a row to compare its key, if the row overflows its page. So a larger
 * value lies in a table of its own, and its row has only its size.
 */
#define INLINE_LIMIT 960
#define RECORD_OVERHEAD 7

static const char setup[] =
    "PRAGMA page_size = 4096; PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = OFF;"
    "PRAGMA synchronous = OFF; PRAGMA secure_delete = OFF; PRAGMA temp_store = MEMORY;"
    "BEGIN;"
    "CREATE TABLE IF NOT EXISTS derived (k BLOB PRIMARY KEY, v) WITHOUT ROWID;"
    "CREATE TABLE IF NOT EXISTS journalled (k BLOB PRIMARY KEY, v) WITHOUT ROWID;"
    "CREATE TABLE IF NOT EXISTS large (k BLOB UNIQUE, v BLOB);";

enum query {
    GET = SEEKS,
    PUT,
    DELETE,
    ADD_NEW,
    GET_LARGE,
    PUT_LARGE,
    DELETE_LARGE,
    QUERIES
};

#define FOUR_TIMES(row) row "," row "," row "," row
_Static_assert(RECENT_MOST_WAITING == 4 * 4 * 2, "ADD_NEW has a row for each");

/* Each is about the table whose name stands between its two parts. */
static const char *const queries[QUERIES][2] = {
    [SEEK_AT_OR_AFTER] = {"SELECT v, k FROM", "WHERE k >= ?1 ORDER BY k"},
    [SEEK_AFTER] = {"SELECT v, k FROM", "WHERE k > ?1 ORDER BY k"},
    [SEEK_AT_OR_BEFORE] = {"SELECT v, k FROM", "WHERE k <= ?1 ORDER BY k DESC"},
    [GET] = {"SELECT v FROM", "WHERE k = ?1"},
    [PUT] = {"INSERT OR FAIL INTO",
             "VALUES (?1, ?2) ON CONFLICT (k) DO UPDATE SET v = replacing(v, ?2)"},
    [DELETE] = {"DELETE FROM", "WHERE k = ?1 AND replacing(v, 1)"},
    [ADD_NEW] = {"INSERT OR FAIL INTO", "VALUES " FOUR_TIMES(FOUR_TIMES("(?, ?), (?, ?)"))},
    [GET_LARGE] = {"SELECT v FROM", "WHERE k = ?1"},
    [PUT_LARGE] = {"INSERT OR REPLACE INTO", "VALUES (?1, ?2)"},
    [DELETE_LARGE] = {"DELETE FROM", "WHERE k = ?1"},
};

struct table {
    sqlite3_stmt *statements[QUERIES]; /* Prepared when first needed. */
    /* A forward seek stays on its row until the table changes, so that the next is one step. */
    sqlite3_stmt *walk;
    struct key walked_to;
};

struct tree {
    struct vfs vfs;
    sqlite3 *database;
    struct table tables[2]; /* Derived, then journalled. */
    struct recent *recent;
    uint64_t journalled_bytes;
    size_t clean_after; /* So many pages have been read. */
    int error;

    uint8_t *value; /* The last that was given out. */
    struct key key;
    struct {
        bool existed, was_large;
        uint64_t size;
    } replaced;
};

static bool succeeded(struct tree *tree, int result)
{
    if (result == SQLITE_NOMEM)
        must_have(NULL);
    if (!tree->error &&
        (tree->vfs.error || (result != SQLITE_OK && result != SQLITE_ROW && result != SQLITE_DONE)))
        tree->error = tree->vfs.error ? tree->vfs.error : -EBADMSG;
    return !tree->error;
}

/* replacing(OLD, NEW) is NEW. It tells us of the old value, which would take another lookup. */
static void on_replacing(sqlite3_context *context, int count, sqlite3_value **values)
{
    struct tree *tree = sqlite3_user_data(context);

    tree->replaced.existed = true;
    tree->replaced.was_large = sqlite3_value_type(values[0]) == SQLITE_INTEGER;
    tree->replaced.size = (uint64_t)(tree->replaced.was_large ? sqlite3_value_int64(values[0])
                                                              : sqlite3_value_bytes(values[0]));
    sqlite3_result_value(context, values[1]);
}

static bool execute(struct tree *tree, const char *text)
{
    return !tree->error && succeeded(tree, sqlite3_exec(tree->database, text, NULL, NULL, NULL));
}

static bool size_cache(struct tree *tree, size_t pages)
{
    char *text = xasprintf("PRAGMA cache_size = %zu", MIN(pages, CACHED_PAGES));
    bool done = execute(tree, text);

    free(text);
    return done;
}

static write_back_fn update;
static add_new_fn add_new;

struct tree *tree_open(struct pages *pages, uint64_t journalled_bytes)
{
    struct tree *tree = xcalloc(1, sizeof(*tree));

    tree->journalled_bytes = journalled_bytes;
    tree->recent = recent_new(update, add_new, tree);
    vfs_register(&tree->vfs, pages);
    if (!succeeded(tree,
                   sqlite3_open_v2("index", &tree->database,
                                   SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX,
                                   tree->vfs.name)) ||
        !succeeded(tree, sqlite3_create_function(tree->database, "replacing", 2, SQLITE_UTF8, tree,
                                                 on_replacing, NULL, NULL)))
        return tree;
    /* Memory for the pages that there are is taken now. One by one, it would slow each lookup. */
    if (pages_count(pages) && size_cache(tree, pages_count(pages)))
        succeeded(tree, sqlite3_db_release_memory(tree->database));
    execute(tree, setup);
    size_cache(tree, CACHED_PAGES);
    return tree;
}

void tree_close(struct tree *tree)
{
    if (!tree)
        return;
    for (size_t i = 0; i < COUNT_OF(tree->tables); i++)
        for (size_t query = 0; query < QUERIES; query++)
            (void)sqlite3_finalize(tree->tables[i].statements[query]); /* It repeats old errors. */
    int busy = sqlite3_close(tree->database);
    assert(!busy);
    vfs_unregister(&tree->vfs);
    recent_free(tree->recent);
    free(tree->value);
    free(tree);
}

int tree_error(const struct tree *tree)
{
    return tree->error;
}

uint64_t tree_journalled_bytes(const struct tree *tree)
{
    return tree->journalled_bytes + recent_waiting_bytes(tree->recent);
}

static struct table *table_of(struct tree *tree, struct span key)
{
    return &tree->tables[key_is_journalled(key)];
}

/* A statement's errors were seen when it was stepped. */
static void finish(sqlite3_stmt *statement)
{
    (void)sqlite3_reset(statement);
}

static void end_walk(struct table *table)
{
    finish(table->walk);
    table->walk = NULL;
}

static int bind(sqlite3_stmt *statement, int nth, struct span bytes)
{
    return sqlite3_bind_blob64(statement, nth, bytes.size ? (const void *)bytes.data : "",
                               bytes.size, SQLITE_STATIC);
}

/* NULL after a failure. The key is needed only until the statement's first step. */
static sqlite3_stmt *begin(struct tree *tree, int query, struct span key)
{
    sqlite3_stmt **statement = &table_of(tree, key)->statements[query];

    if (!*statement && !tree->error) {
        const char *table = query >= GET_LARGE       ? "large"
                            : key_is_journalled(key) ? "journalled"
                                                     : "derived";
        char *text = xasprintf("%s %s %s", queries[query][0], table, queries[query][1]);
        succeeded(tree, sqlite3_prepare_v3(tree->database, text, -1, SQLITE_PREPARE_PERSISTENT,
                                           statement, NULL));
        free(text);
    }
    return !tree->error && succeeded(tree, bind(*statement, 1, key)) ? *statement : NULL;
}

/* Returns whether it is at a row. */
static bool step(struct tree *tree, sqlite3_stmt *statement)
{
    int result = statement && !tree->error ? sqlite3_step(statement) : SQLITE_DONE;

    return succeeded(tree, result) && result == SQLITE_ROW;
}

static void run(struct tree *tree, sqlite3_stmt *statement)
{
    step(tree, statement);
    finish(statement);
}

static struct span column(sqlite3_stmt *row, int nth)
{
    const void *bytes = sqlite3_column_blob(row, nth);

    return span_of(bytes, (size_t)sqlite3_column_bytes(row, nth));
}

/* A new allocation each time, so that a sanitizer catches a caller who keeps the last. */
static void give_copy(struct tree *tree, struct span found, struct span *value)
{
    free(tree->value);
    tree->value = (uint8_t *)xmemdup(found.size ? (const void *)found.data : "", found.size);
    *value = span_of(tree->value, found.size);
}

static bool give_value(struct tree *tree, sqlite3_stmt *row, struct span key, struct span *value)
{
    sqlite3_stmt *large = NULL;

    if (sqlite3_column_type(row, 0) == SQLITE_INTEGER) {
        row = large = begin(tree, GET_LARGE, key);
        if (!step(tree, large))
            succeeded(tree, SQLITE_CORRUPT);
    }
    if (!tree->error)
        give_copy(tree, column(row, 0), value);
    finish(large);
    return !tree->error;
}

bool tree_get(struct tree *tree, struct span key, struct span *value)
{
    struct span known;
    enum recollection recollection =
        tree->error ? RECENT_UNKNOWN : recent_get(tree->recent, key, &known);

    if (recollection == RECENT_PRESENT && value)
        give_copy(tree, known, value);
    if (recollection != RECENT_UNKNOWN)
        return recollection == RECENT_PRESENT;
    sqlite3_stmt *statement = begin(tree, GET, key);
    bool found = step(tree, statement) && (!value || give_value(tree, statement, key, value));
    finish(statement);
    if (!tree->error && (value || !found))
        recent_add(tree->recent, key, found ? value : NULL);
    return found;
}

/*
 * SQLite evicts a changed page only when nine tenths of its cache are such. Scattered changes would
 * so push out the upper pages of the trees, which every lookup needs.
 */
static void keep_cache_clean(struct tree *tree)
{
    if (tree->error || tree->vfs.pages_read < tree->clean_after)
        return;
    tree->clean_after = tree->vfs.pages_read + CACHED_PAGES / 2;
    succeeded(tree, sqlite3_db_cacheflush(tree->database));
}

static void update(void *context, struct span key, const struct span *value)
{
    struct tree *tree = context;
    bool is_large = value && key.size + value->size > INLINE_LIMIT;

    keep_cache_clean(tree);
    end_walk(table_of(tree, key));
    tree->replaced.existed = tree->replaced.was_large = false;
    sqlite3_stmt *statement = begin(tree, value ? PUT : DELETE, key);
    if (statement && value)
        succeeded(tree, is_large ? sqlite3_bind_int64(statement, 2, (sqlite3_int64)value->size)
                                 : bind(statement, 2, *value));
    run(tree, statement);
    if (is_large || tree->replaced.was_large) {
        statement = begin(tree, is_large ? PUT_LARGE : DELETE_LARGE, key);
        if (statement && is_large)
            succeeded(tree, bind(statement, 2, *value));
        run(tree, statement);
    }
    if (key_is_journalled(key))
        tree->journalled_bytes +=
            (value ? RECORD_OVERHEAD + key.size + value->size : 0) -
            (tree->replaced.existed ? RECORD_OVERHEAD + key.size + tree->replaced.size : 0);
}

/* One statement keeps its place in the tree from row to row. It stops at a key that is there. */
static size_t add_new(void *context, const struct span *keys, const struct span *values)
{
    struct tree *tree = context;

    for (size_t i = 1; i < RECENT_MOST_WAITING; i++)
        if (table_of(tree, keys[i]) != table_of(tree, keys[0]))
            return 0;
    end_walk(table_of(tree, keys[0]));
    sqlite3_stmt *statement = begin(tree, ADD_NEW, keys[0]);
    for (int i = 0; statement && i < RECENT_MOST_WAITING; i++)
        if (succeeded(tree, bind(statement, 2 * i + 1, keys[i])))
            succeeded(tree, bind(statement, 2 * i + 2, values[i]));
    if (tree->error)
        return 0;
    int result = sqlite3_step(statement);
    finish(statement);
    size_t added = succeeded(tree, result == SQLITE_CONSTRAINT ? SQLITE_DONE : result)
                       ? (size_t)sqlite3_changes(tree->database)
                       : 0;
    for (size_t i = 0; key_is_journalled(keys[0]) && i < added; i++)
        tree->journalled_bytes += RECORD_OVERHEAD + keys[i].size + values[i].size;
    return added;
}

void tree_put(struct tree *tree, struct span key, struct span value)
{
    recent_change(tree->recent, key, &value);
}

void tree_delete(struct tree *tree, struct span key)
{
    recent_change(tree->recent, key, NULL);
}

bool tree_tidy(struct tree *tree)
{
    return recent_write_back_one(tree->recent);
}

bool tree_seek(struct tree *tree, enum seek how, struct span from, size_t prefix, struct span *key,
               struct span *value)
{
    recent_write_back(tree->recent, span_of(from.data, prefix));
    struct table *table = table_of(tree, from);
    bool goes_on =
        how == SEEK_AFTER && table->walk && span_equal(from, key_span(&table->walked_to));

    if (!goes_on && how != SEEK_AT_OR_BEFORE)
        end_walk(table);
    sqlite3_stmt *statement = goes_on ? table->walk : begin(tree, (int)how, from);
    bool found = step(tree, statement);
    if (found) {
        key_set(&tree->key, column(statement, 1));
        *key = key_span(&tree->key);
        found = give_value(tree, statement, *key, value);
    }
    if (how != SEEK_AT_OR_BEFORE) {
        table->walk = found ? statement : NULL;
        key_set(&table->walked_to, key_span(&tree->key));
    }
    if (!found || how == SEEK_AT_OR_BEFORE)
        finish(statement);
    return found;
}

void tree_flush(struct tree *tree)
{
    recent_write_back(tree->recent, span_of("", 0));
    for (size_t i = 0; i < COUNT_OF(tree->tables); i++)
        end_walk(&tree->tables[i]);
    execute(tree, "COMMIT; BEGIN");
}
