/* A network filesystem's client, laid over the calls of the simulated disks. */
#include "backend/disk.h"
#include "base/clock.h"
#include "support/sim_state.h"

struct cached {
    int64_t until;
    unsigned mounts;
    uint64_t size;
    disk_listing listing;
};

static void free_cached(void *value)
{
    struct cached *cached = value;

    if (cached)
        disk_listing_free(&cached->listing);
    free(cached);
}

void sim_drop_caches(struct sim *sim)
{
    map_clear(&sim->listings, free_cached);
    map_clear(&sim->sizes, free_cached);
}

static struct sim *lock(struct disk *disk)
{
    mutex_lock(&((struct sim *)disk)->machine->lock);
    return (struct sim *)disk;
}

/* SFTP has one code for nearly every failure. */
static int64_t unlock(struct sim *sim, int64_t result)
{
    mutex_unlock(&sim->machine->lock);
    return result < 0 && result != -ENOENT ? -EPERM : result;
}

static struct cached *find(struct sim *sim, const struct map *cache, const char *path)
{
    struct cached *cached = map_get(cache, span_of_text(path));

    return cached && clock_now() < cached->until &&
                   cached->mounts == sim->machine->devices[sim_device_number(path)].mounts
               ? cached
               : NULL;
}

static struct cached *remember(struct sim *sim, struct map *cache, const char *path)
{
    struct cached *cached = xcalloc(1, sizeof(*cached));

    cached->until = clock_now() + sim->cache_lifetime;
    cached->mounts = sim->machine->devices[sim_device_number(path)].mounts;
    free_cached(map_put(cache, span_of_text(path), cached));
    return cached;
}

/* A client knows of its own changes. Takes and returns the result of one. */
static int64_t changed(struct disk *disk, const char *path, bool with_name, int64_t result)
{
    struct sim *sim = lock(disk);

    free_cached(map_remove(&sim->sizes, span_of_text(path)));
    if (with_name && result >= 0)
        free_cached(map_remove(&sim->listings, span_of(path, (size_t)(strrchr(path, '/') - path))));
    return unlock(sim, result);
}

static const char *path_of(struct disk *disk, int file)
{
    return ((struct sim *)disk)->machine->files[file].path;
}

static int remote_open(struct disk *disk, const char *path, enum disk_mode mode)
{
    int file = sim_operations().open(disk, path, mode);

    if (mode == DISK_READ)
        return (int)unlock(lock(disk), file);
    if (mode == DISK_OWN) /* The index is on a local disk. */
        return file;
    return (int)changed(disk, path, mode == DISK_CREATE, file);
}

static ssize_t remote_read(struct disk *disk, int file, void *data, size_t size, uint64_t offset)
{
    ssize_t got = sim_operations().read(disk, file, data, size, offset);
    struct sim *sim = lock(disk);
    const struct cached *cached = find(sim, &sim->sizes, path_of(disk, file));

    if (cached && got > 0)
        got = (ssize_t)MIN((uint64_t)got, cached->size - MIN(cached->size, offset));
    return unlock(sim, got);
}

static ssize_t remote_write(struct disk *disk, int file, const void *data, size_t size,
                            uint64_t offset)
{
    return changed(disk, path_of(disk, file), false,
                   sim_operations().write(disk, file, data, size, offset));
}

static int remote_sync(struct disk *disk, int file)
{
    return (int)changed(disk, path_of(disk, file), false, sim_operations().sync(disk, file));
}

static int remote_resize(struct disk *disk, int file, uint64_t size)
{
    return (int)changed(disk, path_of(disk, file), false,
                        sim_operations().resize(disk, file, size));
}

/* The size is taken again under the lock, so that no write of this host comes before it is cached.
 */
static int remote_size(struct disk *disk, const char *path, uint64_t *size)
{
    int error = sim_operations().size(disk, path, size);

    if (sim_device_number(path) == SIM_INDEX_DEVICE)
        return error;
    struct sim *sim = lock(disk);
    const struct cached *cached = find(sim, &sim->sizes, path);
    const struct node *node =
        map_get(&sim->machine->devices[sim_device_number(path)].names, span_of_text(path));

    if (cached)
        *size = cached->size;
    else if (!error && node)
        *size = remember(sim, &sim->sizes, path)->size = MAX(node->allocated, node->cached.size);
    return (int)unlock(sim, cached ? 0 : error);
}

static int remote_rename(struct disk *disk, const char *from, const char *to)
{
    return (int)changed(disk, to, true,
                        changed(disk, from, true, sim_operations().rename(disk, from, to)));
}

static int remote_remove(struct disk *disk, const char *path)
{
    return (int)changed(disk, path, true, sim_operations().remove(disk, path));
}

static int remote_make_directory(struct disk *disk, const char *path)
{
    return (int)changed(disk, path, true, sim_operations().make_directory(disk, path));
}

static void copy_listing(const disk_listing *from, disk_listing *to)
{
    FOR_EACH_ITEM(entry, *from)
        ARRAY_PUSH(*to, (struct disk_entry){xstrdup(entry->name), entry->is_directory});
}

static int remote_list(struct disk *disk, const char *path, disk_listing *listing)
{
    struct sim *sim = lock(disk);
    const struct cached *cached = find(sim, &sim->listings, path);
    uint64_t changes = sim->machine->devices[sim_device_number(path)].counts.changes;

    if (cached) {
        copy_listing(&cached->listing, listing);
        return (int)unlock(sim, 0);
    }
    unlock(sim, 0);
    int error = sim_operations().list(disk, path, listing);
    lock(disk);
    /* sshfs too keeps no answer that a change may have overtaken. */
    if (!error && changes == sim->machine->devices[sim_device_number(path)].counts.changes)
        copy_listing(listing, &remember(sim, &sim->listings, path)->listing);
    return (int)unlock(sim, error);
}

static int remote_space(struct disk *disk, const char *path, struct disk_space *space)
{
    int error = sim_operations().space(disk, path, space);

    space->is_remote = true;
    return error;
}

static int remote_refresh(struct disk *disk, const char *path)
{
    struct sim *sim = lock(disk);

    free_cached(map_remove(&sim->listings, span_of_text(path)));
    return (int)unlock(sim, 0);
}

void sim_go_remote(struct sim *sim, int64_t lifetime)
{
    sim->cache_lifetime = lifetime;
    sim->disk.open = remote_open;
    sim->disk.read = remote_read;
    sim->disk.write = remote_write;
    sim->disk.sync = remote_sync;
    sim->disk.resize = remote_resize;
    sim->disk.size = remote_size;
    sim->disk.rename = remote_rename;
    sim->disk.remove = remote_remove;
    sim->disk.make_directory = remote_make_directory;
    sim->disk.list = remote_list;
    sim->disk.space = remote_space;
    sim->disk.refresh = remote_refresh;
}
