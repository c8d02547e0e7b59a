#include "index/tree.h"

#include <assert.h>
#include <errno.h>

#include "index/recent.h"
#include "index/schema.h"
#include "index/vfs.h"

/*
 * SQLite reads the whole of a row to compare its key, if the row overflows its page. So a larger
 * value lies in a table of its own, and its row has only its size.
 */
#define INLINE_LIMIT 960
#define RECORD_OVERHEAD 7

struct table {
    sqlite3_stmt *statements[QUERIES]; /* Prepared when first needed. */
    /* A forward seek stays on its row until the table changes, so that the next is one step. */
    sqlite3_stmt *walk;
    struct key walked_from, walked_to;
};

struct tree {
    struct vfs vfs;
    sqlite3 *database;
    struct table tables[TABLES];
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
    execute(tree, schema_setup);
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

/* NULL after a failure. The key is needed only until the statement's first step. */
static sqlite3_stmt *begin(struct tree *tree, enum table_name table, int query, struct span key)
{
    sqlite3_stmt **statement = &tree->tables[table].statements[query];

    if (!*statement && !tree->error) {
        char *text = schema_statement(table, query);
        succeeded(tree, sqlite3_prepare_v3(tree->database, text, -1, SQLITE_PREPARE_PERSISTENT,
                                           statement, NULL));
        free(text);
    }
    return !tree->error && succeeded(tree, schema_bind_key(*statement, table, 1, key)) ? *statement
                                                                                       : NULL;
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
        row = large = begin(tree, TABLE_LARGE, GET, key);
        if (!step(tree, large))
            succeeded(tree, SQLITE_CORRUPT);
    }
    if (!tree->error)
        give_copy(tree, schema_value_in(row), value);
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
    sqlite3_stmt *statement = begin(tree, schema_table_of(key), GET, key);
    bool found = step(tree, statement) && (!value || give_value(tree, statement, key, value));
    finish(statement);
    if (!tree->error && (value || !found))
        recent_add(tree->recent, key, found ? value : NULL);
    return found;
}

/*
 * SQLite evicts a changed page only when nine tenths of its cache are such. Scattered changes would
 * so push out the upper pages of the trees, which every lookup needs. Requests wait for the
 * writing, so it comes often.
 */
static void keep_cache_clean(struct tree *tree)
{
    if (tree->error || tree->vfs.pages_read < tree->clean_after)
        return;
    tree->clean_after = tree->vfs.pages_read + CACHED_PAGES / 4;
    succeeded(tree, sqlite3_db_cacheflush(tree->database));
}

static void update(void *context, struct span key, const struct span *value)
{
    struct tree *tree = context;
    enum table_name table = schema_table_of(key);
    bool is_large = value && key.size + value->size > INLINE_LIMIT;

    keep_cache_clean(tree);
    end_walk(&tree->tables[table]);
    tree->replaced.existed = tree->replaced.was_large = false;
    sqlite3_stmt *statement = begin(tree, table, value ? PUT : DELETE, key);
    if (statement && value)
        succeeded(tree, is_large ? sqlite3_bind_int64(statement, 2, (sqlite3_int64)value->size)
                                 : schema_bind_bytes(statement, 2, *value));
    run(tree, statement);
    if (is_large || tree->replaced.was_large) {
        statement = begin(tree, TABLE_LARGE, is_large ? PUT_BLINDLY : DELETE_BLINDLY, key);
        if (statement && is_large)
            succeeded(tree, schema_bind_bytes(statement, 2, *value));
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
    enum table_name table = schema_table_of(keys[0]);

    for (size_t i = 1; i < RECENT_MOST_WAITING; i++)
        if (schema_table_of(keys[i]) != table)
            return 0;
    end_walk(&tree->tables[table]);
    sqlite3_stmt *statement = begin(tree, table, ADD_NEW, keys[0]);
    for (int i = 0; statement && i < RECENT_MOST_WAITING; i++)
        if (succeeded(tree, schema_bind_key(statement, table, 2 * i + 1, keys[i])))
            succeeded(tree, schema_bind_bytes(statement, 2 * i + 2, values[i]));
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

/* Leaves a statement on the row, and its key in `at`. NULL if there is none. */
static sqlite3_stmt *seek_row(struct tree *tree, enum table_name name, enum seek how,
                              struct span from, struct key *at)
{
    struct table *table = &tree->tables[name];
    bool is_forward = how != SEEK_AT_OR_BEFORE, may_go_on = how == SEEK_AFTER && table->walk;
    int order = may_go_on ? span_compare(from, key_span(&table->walked_to)) : 1;

    /* As it is for long, while a walk goes through another table. */
    if (order < 0 && span_compare(key_span(&table->walked_from), from) <= 0) {
        key_set(at, key_span(&table->walked_to));
        return table->walk;
    }
    if (order && is_forward)
        end_walk(table);
    sqlite3_stmt *row = order ? begin(tree, name, schema_seek(name, how, from), from) : table->walk;
    if (step(tree, row)) {
        schema_key_in(row, name, at);
    } else {
        finish(row);
        row = NULL;
    }
    if (is_forward)
        table->walk = row;
    if (is_forward && row) {
        key_set(&table->walked_from, from);
        key_set(&table->walked_to, key_span(at));
    }
    return row;
}

bool tree_seek(struct tree *tree, enum seek how, struct span from, size_t prefix, struct span *key,
               struct span *value)
{
    bool is_journalled = key_is_journalled(from), is_forward = how != SEEK_AT_OR_BEFORE;
    struct key inode;

    recent_write_back(tree->recent, span_of(from.data, prefix));
    sqlite3_stmt *row =
        seek_row(tree, is_journalled ? TABLE_JOURNALLED : TABLE_DERIVED, how, from, &tree->key);
    sqlite3_stmt *inode_row = is_journalled && (!prefix || from.data[0] == KEY_INODE)
                                  ? seek_row(tree, TABLE_INODES, how, from, &inode)
                                  : NULL;
    bool is_inode =
        inode_row &&
        (!row || (span_compare(key_span(&inode), key_span(&tree->key)) < 0) == is_forward);
    if (is_inode)
        key_set(&tree->key, key_span(&inode));
    *key = key_span(&tree->key);
    bool found = (row || inode_row) && give_value(tree, is_inode ? inode_row : row, *key, value);
    if (!is_forward) {
        finish(row);
        finish(inode_row);
    }
    return found;
}

void tree_flush(struct tree *tree)
{
    recent_write_back(tree->recent, span_of("", 0));
    for (size_t i = 0; i < COUNT_OF(tree->tables); i++)
        end_walk(&tree->tables[i]);
    execute(tree, "COMMIT; BEGIN");
}
