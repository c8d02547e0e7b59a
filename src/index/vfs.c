#include "index/vfs.h"

#include <assert.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

struct vfs_file {
    sqlite3_file base;
    struct vfs *vfs;
};

static struct vfs *vfs_of(sqlite3_file *file)
{
    return ((struct vfs_file *)file)->vfs;
}

/* SQLite reads whole pages, but for a look at the header. */
static int on_read(sqlite3_file *file, void *out, int size, sqlite3_int64 offset)
{
    struct vfs *vfs = vfs_of(file);
    size_t number = (size_t)offset / PAGE_BYTES, within = (size_t)offset % PAGE_BYTES;
    uint8_t whole[PAGE_BYTES];

    assert(within + (size_t)size <= PAGE_BYTES);
    vfs->pages_read++;
    int error = pages_read(vfs->pages, number, size == PAGE_BYTES ? out : whole);
    if (error) {
        vfs->error = vfs->error ? vfs->error : error;
        return SQLITE_IOERR_READ;
    }
    if (size != PAGE_BYTES)
        memcpy(out, whole + within, (size_t)size);
    return number < pages_count(vfs->pages) ? SQLITE_OK : SQLITE_IOERR_SHORT_READ;
}

static int on_write(sqlite3_file *file, const void *bytes, int size, sqlite3_int64 offset)
{
    assert(size == PAGE_BYTES && offset % PAGE_BYTES == 0);
    pages_write(vfs_of(file)->pages, (size_t)offset / PAGE_BYTES, bytes);
    return SQLITE_OK;
}

static int on_truncate(sqlite3_file *file, sqlite3_int64 size)
{
    pages_truncate(vfs_of(file)->pages, (size_t)size / PAGE_BYTES);
    return SQLITE_OK;
}

static int on_size(sqlite3_file *file, sqlite3_int64 *size)
{
    *size = (sqlite3_int64)pages_count(vfs_of(file)->pages) * PAGE_BYTES;
    return SQLITE_OK;
}

static int on_close(sqlite3_file *file)
{
    return SQLITE_OK;
}

/* The index has one user, and is made durable from outside. */
static int on_lock_or_sync(sqlite3_file *file, int kind)
{
    return SQLITE_OK;
}

static int on_check_lock(sqlite3_file *file, int *locked)
{
    *locked = false;
    return SQLITE_OK;
}

static int on_control(sqlite3_file *file, int request, void *argument)
{
    return SQLITE_NOTFOUND;
}

static int on_sector_size(sqlite3_file *file)
{
    return PAGE_BYTES;
}

static int on_traits(sqlite3_file *file)
{
    return SQLITE_IOCAP_POWERSAFE_OVERWRITE;
}

static int on_open(sqlite3_vfs *vfs, const char *name, sqlite3_file *file, int flags, int *granted)
{
    static const sqlite3_io_methods methods = {.iVersion = 1,
                                               .xClose = on_close,
                                               .xRead = on_read,
                                               .xWrite = on_write,
                                               .xTruncate = on_truncate,
                                               .xSync = on_lock_or_sync,
                                               .xFileSize = on_size,
                                               .xLock = on_lock_or_sync,
                                               .xUnlock = on_lock_or_sync,
                                               .xCheckReservedLock = on_check_lock,
                                               .xFileControl = on_control,
                                               .xSectorSize = on_sector_size,
                                               .xDeviceCharacteristics = on_traits};
    bool is_main = flags & SQLITE_OPEN_MAIN_DB;

    *(struct vfs_file *)file = (struct vfs_file){{is_main ? &methods : NULL}, (struct vfs *)vfs};
    if (granted)
        *granted = flags;
    return is_main ? SQLITE_OK : SQLITE_CANTOPEN;
}

static int on_delete(sqlite3_vfs *vfs, const char *name, int sync)
{
    return SQLITE_OK;
}

static int on_access(sqlite3_vfs *vfs, const char *name, int kind, int *exists)
{
    *exists = false;
    return SQLITE_OK;
}

static int on_full_name(sqlite3_vfs *vfs, const char *name, int room, char *out)
{
    snprintf(out, (size_t)room, "%s", name);
    return SQLITE_OK;
}

static sqlite3_mem_methods usual_memory;

/* Only a cache of pages is so large, and lookups jump all over it. */
static void *allocate(int size)
{
    uint8_t *memory = usual_memory.xMalloc(size);

    if (memory)
        advise_huge_pages(memory, (size_t)size);
    return memory;
}

/* These only gain speed. It is too late for them only in a test. */
static void configure(void)
{
    /* Counting its memory takes a lock that all pools would share. */
    (void)sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    /* An empty cache then takes all its memory at once: see tree_open. */
    (void)sqlite3_config(SQLITE_CONFIG_PAGECACHE, NULL, 0, CACHED_PAGES);
    if (sqlite3_config(SQLITE_CONFIG_GETMALLOC, &usual_memory) != SQLITE_OK)
        return;
    sqlite3_mem_methods ours = usual_memory;
    ours.xMalloc = allocate;
    (void)sqlite3_config(SQLITE_CONFIG_MALLOC, &ours);
}

void vfs_register(struct vfs *vfs, struct pages *pages)
{
    static pthread_once_t configured = PTHREAD_ONCE_INIT;
    int failed = pthread_once(&configured, configure);

    assert(!failed);
    /* The usual one lends its clock and its randomness. */
    *vfs =
        (struct vfs){.base = *(sqlite3_vfs *)must_have(sqlite3_vfs_find("unix")), .pages = pages};
    snprintf(vfs->name, sizeof(vfs->name), "galloper-%p", (void *)vfs);
    vfs->base.zName = vfs->name;
    vfs->base.szOsFile = sizeof(struct vfs_file);
    vfs->base.xOpen = on_open;
    vfs->base.xDelete = on_delete;
    vfs->base.xAccess = on_access;
    vfs->base.xFullPathname = on_full_name;
    failed = sqlite3_vfs_register(&vfs->base, false);
    assert(!failed);
}

void vfs_unregister(struct vfs *vfs)
{
    int failed = sqlite3_vfs_unregister(&vfs->base);

    assert(!failed);
}
