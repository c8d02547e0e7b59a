/* Which of SQLite's tables a key lies in, how it is written there, and the statements on them. */
#pragma once

#include <sqlite3.h>

#include "index/tree.h"

/*
 * Inodes go by number. The upper pages of such a table hold no values, so they are ten times fewer,
 * and stay in the cache. A key of that kind that is no number lies among the journalled ones.
 */
enum table_name {
    TABLE_DERIVED,
    TABLE_JOURNALLED,
    TABLE_INODES,
    TABLE_LARGE, /* Values that do not fit their rows in the others. */
    TABLES
};

/* The first few are the seeks, whose rows have the value and then the key. */
enum query {
    GET = SEEKS,
    PUT, /* Calls replacing(OLD, NEW) if there was a value, as DELETE does. */
    DELETE,
    ADD_NEW, /* Takes RECENT_MOST_WAITING keys and values. */
    PUT_BLINDLY,
    DELETE_BLINDLY,
    QUERIES
};

/* Begins a transaction, and makes what is missing. */
extern const char schema_setup[];

enum table_name schema_table_of(struct span key);
/* The query for a seek in a table, from a key that need not belong there. */
int schema_seek(enum table_name table, enum seek how, struct span from);
/* The caller frees it. */
char *schema_statement(enum table_name table, int query);

/* These return SQLite's codes. The bytes are needed until the statement's first step. */
int schema_bind_key(sqlite3_stmt *statement, enum table_name table, int nth, struct span key);
int schema_bind_bytes(sqlite3_stmt *statement, int nth, struct span bytes);

struct span schema_value_in(sqlite3_stmt *row);
void schema_key_in(sqlite3_stmt *row, enum table_name table, struct key *key);
