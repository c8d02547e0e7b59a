/* The calls of struct disk, on the simulated disks. */
#include "backend/disk.h"
#include "base/clock.h"
#include "base/digest.h"
#include "support/sim_state.h"

#define BLOCK 4096

enum access {
    LOOK,
    READ,
    WRITE,
    SYNC,
    REMOVE
};

unsigned sim_device_number(const char *path)
{
    unsigned long number = strncmp(path, "/d", 2) == 0 ? strtoul(path + 2, NULL, 10) : ULONG_MAX;

    return (unsigned)MIN(number, SIM_DEVICES - 1); /* Any other path is on the last. */
}

/* Locks, whatever the result. */
static int enter(struct disk *disk, const char *path, enum access access, struct device **device)
{
    struct sim *sim = (struct sim *)disk;
    const struct sim_faults *faults = &sim->faults[sim_device_number(path)];

    mutex_lock(&sim->machine->lock);
    *device = &sim->machine->devices[sim_device_number(path)];
    sim->waiting++;
    for (int64_t until = clock_now() + faults->delay; clock_now() < until;)
        cond_wait_until(&sim->machine->changed, &sim->machine->lock, until);
    while (faults->hung && (!faults->only_paths_with || strstr(path, faults->only_paths_with)))
        cond_wait(&sim->machine->changed, &sim->machine->lock);
    sim->waiting--;
    if (access >= WRITE) {
        (*device)->counts.changes++;
        if (sim->hook)
            sim->hook(sim, path, sim->context);
    }
    if (faults->only_paths_with && !strstr(path, faults->only_paths_with))
        return 0;
    const int errors[] = {0, faults->read_error, faults->write_error, faults->sync_error,
                          faults->remove_error ? faults->remove_error : faults->write_error};
    return -errors[access];
}

static int64_t leave(struct disk *disk, int64_t result)
{
    mutex_unlock(&((struct sim *)disk)->machine->lock);
    return result;
}

static struct node *find(struct device *device, const char *path)
{
    static struct node root = {.is_directory = true};

    if (!strchr(path + 1, '/'))
        return &root;
    return device->unmounted ? NULL : map_get(&device->names, span_of_text(path));
}

static bool is_child(const char *path, size_t length, const char *directory)
{
    size_t prefix = strlen(directory);

    return length > prefix + 1 && memcmp(path, directory, prefix) == 0 && path[prefix] == '/' &&
           !memchr(path + prefix + 1, '/', length - prefix - 1);
}

static void change_name(struct device *device, const char *from, const char *to, struct node *node)
{
    struct name_change change = {copy_or_null(from), copy_or_null(to),
                                 node ? node_hold(node) : NULL};

    names_apply(&device->names, &change);
    ARRAY_PUSH(device->unsynced, change);
}

static int create(struct device *device, const char *path, bool is_directory)
{
    char *parent = xmemdup(path, (size_t)(strrchr(path, '/') - path));
    bool has_parent = *parent && find(device, parent);

    free(parent);
    if (!has_parent)
        return -ENOENT;
    if (device->unmounted) {
        device->counts.changes_while_unmounted++;
        return -EIO;
    }
    if (device->inodes && device->names.count >= device->inodes && !find(device, path))
        return -ENOSPC;
    struct node *node = xcalloc(1, sizeof(*node));
    node->is_directory = is_directory;
    change_name(device, NULL, path, node);
    return 0;
}

static int sim_open(struct disk *disk, const char *path, enum disk_mode mode)
{
    struct open_file *files = ((struct sim *)disk)->machine->files;
    struct device *device;
    int error = enter(disk, path, mode == DISK_CREATE || mode == DISK_OWN ? WRITE : LOOK, &device),
        file = 0;

    if (!error && (mode == DISK_CREATE || (mode == DISK_OWN && !find(device, path))))
        error = create(device, path, false);
    struct node *node = find(device, path);
    if (error || !node)
        return (int)leave(disk, error ? error : -ENOENT);
    for (size_t i = 0; mode == DISK_OWN && i < SIM_OPEN_FILES; i++)
        if (files[i].node == node && files[i].is_locked)
            return (int)leave(disk, -EBUSY);
    while (files[file].node)
        REQUIRE(++file < SIM_OPEN_FILES, "too many files are open");
    files[file] = (struct open_file){node_hold(node), xstrdup(path), mode == DISK_OWN};
    return (int)leave(disk, file);
}

/* Only its opener touches a slot. */
static struct open_file *opened(struct disk *disk, int file)
{
    return &((struct sim *)disk)->machine->files[file];
}

static int sim_close(struct disk *disk, int file)
{
    mutex_lock(&((struct sim *)disk)->machine->lock);
    node_drop(opened(disk, file)->node);
    free(opened(disk, file)->path);
    *opened(disk, file) = (struct open_file){0};
    return (int)leave(disk, 0);
}

static size_t allowed(struct disk *disk, const char *path, size_t size)
{
    return ((struct sim *)disk)->faults[sim_device_number(path)].short_transfers ? (size + 1) / 2
                                                                                 : size;
}

static ssize_t sim_read(struct disk *disk, int file, void *data, size_t size, uint64_t offset)
{
    const struct open_file *open = opened(disk, file);
    const struct node *node = open->node;
    struct device *device;
    int error = enter(disk, open->path, READ, &device);

    device->counts.looks_inside++;
    if (error || offset >= node->cached.size)
        return leave(disk, error);
    size = allowed(disk, open->path, MIN(size, node->cached.size - offset));
    uint64_t sector = (node->unreadable - 1) / BLOCK * BLOCK;
    if (node->unreadable && offset < sector + BLOCK && offset + size > sector)
        return leave(disk, -EIO);
    memcpy(data, node->cached.data + offset, size);
    if (strstr(open->path, "/shards/")) {
        device->counts.read_bytes += size;
        device->counts.reads++;
        device->counts.seeks += node != device->head_on || offset != device->head_at;
        device->head_on = node;
        device->head_at = offset + size;
    }
    device->counts.journal_read_bytes += strstr(open->path, "/journal/") ? size : 0;
    return leave(disk, (int64_t)size);
}

static bool fits(struct device *device, const struct node *node, uint64_t size)
{
    uint64_t has = roundup(MAX(node->allocated, node->cached.size), BLOCK);

    return size <= has || device_used(device) + roundup(size, BLOCK) - has <= device->size;
}

static ssize_t sim_write(struct disk *disk, int file, const void *data, size_t size,
                         uint64_t offset)
{
    const struct open_file *open = opened(disk, file);
    struct unsynced write = {.offset = offset};
    struct device *device;
    int error = enter(disk, open->path, WRITE, &device);

    size = allowed(disk, open->path, size);
    if (error || !fits(device, open->node, offset + size))
        return leave(disk, error ? error : -ENOSPC);
    put_bytes(&write.bytes, data, size);
    bytes_write(&open->node->cached, offset, buffer_span(&write.bytes));
    ARRAY_PUSH(open->node->unsynced, write);
    device->counts.written_bytes += strstr(open->path, "/shards/") ? size : 0;
    return leave(disk, (int64_t)size);
}

static int sim_sync(struct disk *disk, int file)
{
    struct node *node = opened(disk, file)->node;
    struct device *device;
    int error = enter(disk, opened(disk, file)->path, SYNC, &device);

    FOR_EACH_ITEM(write, node->unsynced) {
        if (!error)
            bytes_write(&node->durable, write->offset, buffer_span(&write->bytes));
        buffer_free(&write->bytes);
    }
    node->unsynced.count = 0;
    return (int)leave(disk, error);
}

static int sim_resize(struct disk *disk, int file, uint64_t size)
{
    struct device *device;
    int error = enter(disk, opened(disk, file)->path, WRITE, &device);

    if (error || !fits(device, opened(disk, file)->node, size))
        return (int)leave(disk, error ? error : -ENOSPC);
    struct node *node = opened(disk, file)->node;
    node->allocated = size;
    node->cached.size = MIN(node->cached.size, size);
    node->durable.size = MIN(node->durable.size, size);
    FOR_EACH_ITEM(write, node->unsynced)
        write->bytes.size = MIN(write->bytes.size, left_after(size, write->offset));
    return (int)leave(disk, 0);
}

static int sim_size(struct disk *disk, const char *path, uint64_t *size)
{
    struct device *device;
    int error = enter(disk, path, LOOK, &device);
    const struct node *node = find(device, path);

    if (node)
        *size = MAX(node->allocated, node->cached.size);
    return (int)leave(disk, error ? error : node ? 0 : -ENOENT);
}

static int sim_rename(struct disk *disk, const char *from, const char *to)
{
    struct device *device;
    int error = enter(disk, from, WRITE, &device);
    struct node *node = find(device, from);

    if (!error && node)
        change_name(device, from, to, node);
    return (int)leave(disk, error ? error : node ? 0 : -ENOENT);
}

struct children {
    const char *directory;
    disk_listing *listing;
};

static void add_child(struct span path, void *node, void *context)
{
    const struct children *children = context;
    size_t prefix = strlen(children->directory) + 1;

    if (is_child((const char *)path.data, path.size, children->directory))
        ARRAY_PUSH(*children->listing,
                   (struct disk_entry){xmemdup(path.data + prefix, path.size - prefix),
                                       ((struct node *)node)->is_directory});
}

static int sim_list(struct disk *disk, const char *path, disk_listing *listing)
{
    struct device *device;
    int error = enter(disk, path, LOOK, &device);

    device->counts.looks_inside++;
    if (!error && !find(device, path))
        error = -ENOENT;
    if (!error && !device->unmounted)
        map_each(&device->names, add_child, &(struct children){path, listing});
    return (int)leave(disk, error);
}

/* It sees any change at once, but not a bad sector. Its inode is in the kernel's cache. */
static int sim_mark(struct disk *disk, const char *path, struct disk_mark *mark)
{
    disk_listing inside = {0};
    struct device *device;
    int error = enter(disk, path, LOOK, &device);
    const struct node *node = find(device, path);

    if (error || !node)
        return (int)leave(disk, error ? error : -ENOENT);
    *mark = (struct disk_mark){.device = 1 + sim_device_number(path),
                               .change = crc32c(1, node->cached.data, node->cached.size)};
    if (node->is_directory && !device->unmounted)
        map_each(&device->names, add_child, &(struct children){path, &inside});
    FOR_EACH_ITEM(entry, inside)
        mark->change += crc32c(1, entry->name, strlen(entry->name));
    disk_listing_free(&inside);
    return (int)leave(disk, 0);
}

static int sim_remove(struct disk *disk, const char *path)
{
    disk_listing inside = {0};
    struct device *device;
    int error = enter(disk, path, REMOVE, &device);
    const struct node *node = find(device, path);

    if (node && node->is_directory)
        map_each(&device->names, add_child, &(struct children){path, &inside});
    error = error ? error : !node ? -ENOENT : inside.count ? -ENOTEMPTY : 0;
    if (!error)
        change_name(device, path, NULL, NULL);
    disk_listing_free(&inside);
    return (int)leave(disk, error);
}

static int sim_make_directory(struct disk *disk, const char *path)
{
    struct device *device;
    int error = enter(disk, path, LOOK, &device);

    if (error || find(device, path))
        return (int)leave(disk, error ? error : -EEXIST);
    leave(disk, 0);
    error = enter(disk, path, WRITE, &device);
    return (int)leave(disk, error                ? error
                            : find(device, path) ? -EEXIST
                                                 : create(device, path, true));
}

static int sim_sync_directory(struct disk *disk, const char *path)
{
    struct device *device;
    int error = enter(disk, path, SYNC, &device);
    size_t kept = 0;

    if (error || !find(device, path) || device->unmounted)
        return (int)leave(disk, error ? error : find(device, path) ? 0 : -ENOENT);
    device->counts.name_syncs += strstr(path, "/shards") != NULL;
    FOR_EACH_ITEM(change, device->unsynced) {
        const char *name = change->to ? change->to : change->from;
        if (is_child(name, strlen(name), path)) {
            names_apply(&device->durable_names, change);
            name_change_free(change);
        } else {
            device->unsynced.items[kept++] = *change;
        }
    }
    device->unsynced.count = kept;
    return (int)leave(disk, 0);
}

static int sim_space(struct disk *disk, const char *path, struct disk_space *space)
{
    struct device *device;
    int error = enter(disk, path, LOOK, &device);
    uint64_t used = device_used(device);

    *space =
        (struct disk_space){.device = 1 + sim_device_number(path),
                            .total = device->size,
                            .available = left_after(device->size, used),
                            .total_files = device->inodes,
                            .available_files = left_after(device->inodes, device->names.count)};
    return (int)leave(disk, error);
}

static int sim_mount_of(struct disk *disk, const char *path, char mount[PATH_MAX])
{
    struct device *device;
    int error = enter(disk, path, LOOK, &device);

    snprintf(mount, PATH_MAX, "/d%u", sim_device_number(path));
    if (device->unmounted)
        mount[1] = '\0';
    return (int)leave(disk, error);
}

static int sim_refresh(struct disk *disk, const char *path)
{
    return 0;
}

static int sim_settle(struct disk *disk, const char *path)
{
    return 0;
}

struct disk sim_operations(void)
{
    return (struct disk){.open = sim_open,
                         .close = sim_close,
                         .read = sim_read,
                         .write = sim_write,
                         .sync = sim_sync,
                         .resize = sim_resize,
                         .size = sim_size,
                         .mark = sim_mark,
                         .rename = sim_rename,
                         .remove = sim_remove,
                         .make_directory = sim_make_directory,
                         .sync_directory = sim_sync_directory,
                         .list = sim_list,
                         .space = sim_space,
                         .mount_of = sim_mount_of,
                         .refresh = sim_refresh,
                         .settle = sim_settle};
}
