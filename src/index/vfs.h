/* Gives SQLite a run of pages as its one file. It has no other, and no journal. */
#pragma once

#include <sqlite3.h>

#include "index/pages.h"

/* The cache bounds what a flush writes, and so how long it holds up requests. */
#define CACHED_PAGES 4096

struct vfs {
    sqlite3_vfs base;
    struct pages *pages;
    int error; /* Of the first page that could not be read. */
    size_t pages_read;
    char name[32];
};

/* Then `name` is what sqlite3_open_v2 takes. The struct must stay where it is until the end. */
void vfs_register(struct vfs *vfs, struct pages *pages);
void vfs_unregister(struct vfs *vfs);
