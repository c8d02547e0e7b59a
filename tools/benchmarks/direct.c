#include "direct.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "daemon/host.h"

#define PER_FOLDER 1000

static struct why why;

void require(int error, const char *what)
{
    if (error >= 0)
        return;
    fprintf(stderr, "cannot %s: %s. %s\n", what, strerror(-error), why.text);
    exit(1);
}

struct config direct_config(const char *path)
{
    struct config config;

    alloc_tune();
    log_setup(LOG_TO_STDERR, false);
    require(config_load(path, &config, &why), "read the config");
    return config;
}

struct pool *direct_open(const struct config *config, struct disk *disk)
{
    struct pool_options options = host_options();
    struct pool *pool;

    options.disk = disk;
    options.access = POOL_WRITE;
    require(pool_open(&config->settings, &options, &pool, &why), "open the pool");
    return pool;
}

void direct_close(struct pool *pool)
{
    require(pool_close(pool, 0, &why), "close the pool");
}

static uint64_t make(struct pool *pool, uint64_t directory, uint64_t number, mode_t mode)
{
    struct fs_entry entry;
    char name[24];

    snprintf(name, sizeof(name), "%" PRIu64, number);
    require(fs_make(pool->fs, &(struct caller){0}, directory, name, &(struct fs_new){.mode = mode},
                    &entry),
            "make a file");
    fs_forget(pool->fs, entry.attributes.st_ino, 1);
    return entry.attributes.st_ino;
}

uint64_t direct_make_file(struct pool *pool, uint64_t number)
{
    static uint64_t folder;

    if (number % PER_FOLDER == 0)
        folder = make(pool, ROOT_INODE, number / PER_FOLDER, S_IFDIR | 0755);
    return make(pool, folder, number, S_IFREG | 0644);
}
