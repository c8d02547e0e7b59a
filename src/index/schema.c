#include "index/schema.h"

#include <string.h>

#include "index/recent.h"

const char schema_setup[] =
    "PRAGMA page_size = 4096; PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = OFF;"
    "PRAGMA synchronous = OFF; PRAGMA secure_delete = OFF; PRAGMA temp_store = MEMORY;"
    "BEGIN;"
    "CREATE TABLE IF NOT EXISTS derived (k BLOB PRIMARY KEY, v) WITHOUT ROWID;"
    "CREATE TABLE IF NOT EXISTS journalled (k BLOB PRIMARY KEY, v) WITHOUT ROWID;"
    "CREATE TABLE IF NOT EXISTS inodes (k INTEGER PRIMARY KEY, v);"
    "CREATE TABLE IF NOT EXISTS large (k BLOB UNIQUE, v BLOB);";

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
    [PUT_BLINDLY] = {"INSERT OR REPLACE INTO", "VALUES (?1, ?2)"},
    [DELETE_BLINDLY] = {"DELETE FROM", "WHERE k = ?1"},
};

enum table_name schema_table_of(struct span key)
{
    /* SQLite's numbers are signed. */
    if (key.size == 9 && key.data[0] == KEY_INODE && key.data[1] <= INT8_MAX)
        return TABLE_INODES;
    return key_is_journalled(key) ? TABLE_JOURNALLED : TABLE_DERIVED;
}

char *schema_statement(enum table_name table, int query)
{
    static const char *const names[TABLES] = {"derived", "journalled", "inodes", "large"};

    return xasprintf("%s %s %s", queries[query][0], names[table], queries[query][1]);
}

int schema_bind_bytes(sqlite3_stmt *statement, int nth, struct span bytes)
{
    return sqlite3_bind_blob64(statement, nth, bytes.size ? (const void *)bytes.data : "",
                               bytes.size, SQLITE_STATIC);
}

/* The highest number whose key is not after this one, or -1. */
static sqlite3_int64 last_inode_up_to(struct span key)
{
    uint8_t padded[8] = {0};

    if (key.data[0] != KEY_INODE)
        return key.data[0] < KEY_INODE ? -1 : INT64_MAX;
    memcpy(padded, key.data + 1, MIN(key.size - 1, sizeof(padded)));
    uint64_t number = load_be(padded, 8);
    return number > INT64_MAX ? INT64_MAX : (sqlite3_int64)number - (key.size < 9);
}

int schema_seek(enum table_name table, enum seek how, struct span from)
{
    return table == TABLE_INODES && how == SEEK_AT_OR_AFTER && schema_table_of(from) != table
               ? SEEK_AFTER
               : (int)how;
}

int schema_bind_key(sqlite3_stmt *statement, enum table_name table, int nth, struct span key)
{
    return table == TABLE_INODES ? sqlite3_bind_int64(statement, nth, last_inode_up_to(key))
                                 : schema_bind_bytes(statement, nth, key);
}

static struct span column(sqlite3_stmt *row, int nth)
{
    const void *bytes = sqlite3_column_blob(row, nth);

    return span_of(bytes, (size_t)sqlite3_column_bytes(row, nth));
}

struct span schema_value_in(sqlite3_stmt *row)
{
    return column(row, 0);
}

void schema_key_in(sqlite3_stmt *row, enum table_name table, struct key *key)
{
    if (table == TABLE_INODES) {
        key_set(key, span_of(&(uint8_t){KEY_INODE}, 1));
        key_add_int(key, (uint64_t)sqlite3_column_int64(row, 1));
    } else {
        key_set(key, column(row, 1));
    }
}
