/* The simulated disks' state, what a crash makes of it, and what tests do to it. */
#include "base/clock.h"

#include "support/sim_state.h"
#include <assert.h>

#define SECTOR 512

struct node *node_hold(struct node *node)
{
    assert(node);
    node->references++;
    return node;
}

void node_drop(void *dropped)
{
    struct node *node = dropped;

    if (!node || --node->references > 0)
        return;
    FOR_EACH_ITEM(write, node->unsynced)
        buffer_free(&write->bytes);
    free(node->unsynced.items);
    buffer_free(&node->cached);
    buffer_free(&node->durable);
    free(node);
}

void bytes_write(struct buffer *to, uint64_t offset, struct span bytes)
{
    if (offset + bytes.size > to->size) {
        size_t growth = offset + bytes.size - to->size;
        memset(buffer_extend(to, growth), 0, growth);
    }
    if (bytes.size)
        memcpy(to->data + offset, bytes.data, bytes.size);
}

void names_apply(struct map *names, const struct name_change *change)
{
    if (change->to)
        node_drop(map_put(names, span_of_text(change->to), node_hold(change->node)));
    if (change->from)
        node_drop(map_remove(names, span_of_text(change->from)));
}

void name_change_free(struct name_change *change)
{
    free(change->from);
    free(change->to);
    node_drop(change->node);
}

static void add_size(struct span path, void *value, void *total)
{
    const struct node *node = value;

    *(uint64_t *)total += roundup(MAX(node->allocated, node->cached.size), 4096);
}

uint64_t device_used(struct device *device)
{
    uint64_t used = 0;

    map_each(&device->names, add_size, &used);
    return used;
}

void device_clear(struct device *device)
{
    device->mounts++;
    map_clear(&device->names, node_drop);
    map_clear(&device->durable_names, node_drop);
    FOR_EACH_ITEM(change, device->unsynced)
        name_change_free(change);
    free(device->unsynced.items);
    device->unsynced = (__typeof__(device->unsynced)){0};
}

static struct sim *view_of(struct machine *machine)
{
    struct sim *sim = xcalloc(1, sizeof(*sim));

    sim->disk = sim_operations();
    sim->machine = machine;
    machine->views++;
    return sim;
}

struct sim *sim_new(uint64_t device_size)
{
    struct machine *machine = xcalloc(1, sizeof(*machine));
    pthread_mutexattr_t recursive;

    REQUIRE(!pthread_mutexattr_init(&recursive) &&
                !pthread_mutexattr_settype(&recursive, PTHREAD_MUTEX_RECURSIVE) &&
                !pthread_mutex_init(&machine->lock, &recursive),
            "cannot make a mutex");
    cond_init(&machine->changed);
    for (unsigned i = 0; i < SIM_DEVICES; i++)
        machine->devices[i].size = device_size;
    return view_of(machine);
}

struct sim *sim_other_host(struct sim *sim)
{
    return view_of(sim->machine);
}

static bool is_in_use(struct sim *sim)
{
    bool in_use = false;

    mutex_lock(&sim->machine->lock);
    for (size_t i = 0; i < SIM_OPEN_FILES; i++)
        in_use |= sim->machine->views == 1 && sim->machine->files[i].node;
    in_use |= sim->waiting > 0;
    mutex_unlock(&sim->machine->lock);
    return in_use;
}

void sim_free(struct sim *sim)
{
    struct machine *machine = sim->machine;

    while (is_in_use(sim))
        clock_sleep(MILLISECOND);
    sim_drop_caches(sim);
    free(sim);
    if (--machine->views > 0)
        return;
    for (unsigned i = 0; i < SIM_DEVICES; i++)
        device_clear(&machine->devices[i]);
    mutex_destroy(&machine->lock);
    cond_destroy(&machine->changed);
    free(machine);
}

struct disk *sim_disk(struct sim *sim)
{
    return &sim->disk;
}

static struct device *lock_device(struct sim *sim, unsigned device)
{
    mutex_lock(&sim->machine->lock);
    return &sim->machine->devices[device];
}

static void unlock(struct sim *sim)
{
    cond_broadcast(&sim->machine->changed);
    mutex_unlock(&sim->machine->lock);
}

void sim_set_faults(struct sim *sim, unsigned device, struct sim_faults faults)
{
    lock_device(sim, device);
    sim->faults[device] = faults;
    unlock(sim);
}

void sim_set_mounted(struct sim *sim, unsigned device, bool mounted)
{
    struct device *locked = lock_device(sim, device);

    locked->mounts += locked->unmounted == mounted;
    locked->unmounted = !mounted;
    unlock(sim);
}

void sim_set_inodes(struct sim *sim, unsigned device, uint64_t inodes)
{
    lock_device(sim, device)->inodes = inodes;
    unlock(sim);
}

void sim_set_size(struct sim *sim, unsigned device, uint64_t size)
{
    lock_device(sim, device)->size = size;
    unlock(sim);
}

void sim_wipe(struct sim *sim, unsigned device)
{
    device_clear(lock_device(sim, device));
    unlock(sim);
}

void sim_before_each_change(struct sim *sim,
                            void (*hook)(struct sim *sim, const char *path, void *context),
                            void *context)
{
    lock_device(sim, 0);
    sim->hook = hook;
    sim->context = context;
    unlock(sim);
}

struct sim_counts sim_counts(struct sim *sim, unsigned number)
{
    struct device *device = lock_device(sim, number);
    struct sim_counts counts = device->counts;

    counts.used_bytes = device_used(device);
    unlock(sim);
    return counts;
}

struct copying {
    struct map copies; /* By the address of the original. */
    bool power_cut;
    struct random *random;
    struct map *into;
};

/* Whole, not at all, or sector by sector with junk where the length got there first. */
static void survive_power_cut(struct buffer *contents, const struct unsynced *write,
                              struct random *random)
{
    uint64_t fate = random ? random_below(random, 3) : 0;
    size_t old_size = contents->size;

    for (size_t at = 0, part; fate && at < write->bytes.size; at += part) {
        uint8_t junk[SECTOR];
        part = MIN(write->bytes.size - at, SECTOR - (write->offset + at) % SECTOR);
        if (fate == 1 || random_below(random, 4)) {
            bytes_write(contents, write->offset + at, span_of(write->bytes.data + at, part));
        } else if (write->offset + at >= old_size && random_below(random, 2)) {
            random_fill(random, junk, part);
            bytes_write(contents, write->offset + at, span_of(junk, part));
        }
    }
}

static struct node *copy_node(struct copying *copying, const struct node *node)
{
    struct node *copy = node ? map_get(&copying->copies, span_of(&node, sizeof(void *))) : NULL;

    if (copy || !node)
        return copy;
    copy = xcalloc(1, sizeof(*copy));
    *copy = (struct node){.is_directory = node->is_directory,
                          .allocated = node->allocated,
                          .unreadable = node->unreadable};
    put_bytes(&copy->durable, node->durable.data, node->durable.size);
    FOR_EACH_ITEM(write, node->unsynced) {
        struct unsynced same = {.offset = write->offset};
        if (copying->power_cut) {
            survive_power_cut(&copy->durable, write, copying->random);
        } else {
            put_bytes(&same.bytes, write->bytes.data, write->bytes.size);
            ARRAY_PUSH(copy->unsynced, same);
        }
    }
    const struct buffer *cached = copying->power_cut ? &copy->durable : &node->cached;
    put_bytes(&copy->cached, cached->data, cached->size);
    map_put(&copying->copies, span_of(&node, sizeof(void *)), node_hold(copy));
    return copy;
}

static void copy_name(struct span path, void *node, void *context)
{
    struct copying *copying = context;

    map_put(copying->into, path, node_hold(copy_node(copying, node)));
}

/* In path order, so a directory comes before what is in it. */
static void keep_if_reachable(struct span path, void *node, void *context)
{
    struct device *device = context;
    size_t parent = (size_t)((const uint8_t *)memrchr(path.data, '/', path.size) - path.data);

    if (memchr(path.data + 1, '/', parent - 1) &&
        !map_get(&device->names, span_of(path.data, parent)))
        return;
    map_put(&device->names, path, node_hold(node));
    map_put(&device->durable_names, path, node_hold(node));
}

static void complete_removals(const struct device *from, struct device *to)
{
    FOR_EACH_ITEM(change, from->unsynced) {
        struct span path = span_of_text(change->from ? change->from : "");
        if (change->to || map_get(&from->names, path))
            continue;
        node_drop(map_remove(&to->names, path));
        node_drop(map_remove(&to->durable_names, path));
    }
}

static void copy_device(struct copying *copying, const struct device *from, struct device *to)
{
    struct map survivors = {0};

    to->size = from->size;
    to->inodes = from->inodes;
    to->unmounted = from->unmounted;
    copying->into = copying->power_cut ? &survivors : &to->durable_names;
    map_each(&from->durable_names, copy_name, copying);
    FOR_EACH_ITEM(change, from->unsynced) {
        struct node *node = copy_node(copying, change->node);
        if (!copying->power_cut)
            ARRAY_PUSH(to->unsynced,
                       (struct name_change){copy_or_null(change->from), copy_or_null(change->to),
                                            node ? node_hold(node) : NULL});
        else if (copying->random && random_below(copying->random, 2))
            names_apply(&survivors, &(struct name_change){change->from, change->to, node});
    }
    copying->into = &to->names;
    if (copying->power_cut)
        map_each(&survivors, keep_if_reachable, to);
    else
        map_each(&from->names, copy_name, copying);
    /* No filesystem gives a file's blocks to another while its removal could still be undone. */
    if (copying->power_cut && device_used(to) > to->size)
        complete_removals(from, to);
    map_clear(&survivors, node_drop);
    copying->into = NULL;
}

static struct sim *copy(struct sim *sim, struct copying copying)
{
    struct sim *after = sim_new(0);

    lock_device(sim, 0);
    for (unsigned i = 0; i < SIM_DEVICES; i++)
        copy_device(&copying, &sim->machine->devices[i], &after->machine->devices[i]);
    unlock(sim);
    map_clear(&copying.copies, node_drop);
    return after;
}

struct sim *sim_after_kill(struct sim *sim)
{
    return copy(sim, (struct copying){0});
}

struct sim *sim_after_power_cut(struct sim *sim, struct random *random)
{
    return copy(sim, (struct copying){.power_cut = true, .random = random});
}

static void merge_name(struct span path, void *node, void *context)
{
    struct device *device = context;

    if (map_get(&device->names, path))
        return;
    map_put(&device->names, path, node_hold(node));
    /* A name whose removal was never synced is still among these. */
    node_drop(map_put(&device->durable_names, path, node_hold(node)));
}

void sim_merge(struct sim *sim, struct sim *other)
{
    struct sim *durable = sim_after_power_cut(other, NULL);

    lock_device(sim, 0);
    for (unsigned i = 0; i < SIM_DEVICES; i++) {
        complete_removals(&other->machine->devices[i], &durable->machine->devices[i]);
        map_each(&durable->machine->devices[i].names, merge_name, &sim->machine->devices[i]);
    }
    sim_free(durable);
    unlock(sim);
}

struct search {
    const char *part;
    disk_listing found;
};

static void add_match(struct span path, void *node, void *context)
{
    struct search *search = context;

    if (!((struct node *)node)->is_directory &&
        memmem(path.data, path.size, search->part, strlen(search->part)))
        ARRAY_PUSH(search->found, (struct disk_entry){xmemdup(path.data, path.size), false});
}

disk_listing sim_find(struct sim *sim, unsigned device, const char *part)
{
    struct search search = {.part = part};

    map_each(&lock_device(sim, device)->names, add_match, &search);
    unlock(sim);
    return search.found;
}

size_t sim_count_files(struct sim *sim, unsigned device, const char *part)
{
    disk_listing found = sim_find(sim, device, part);
    size_t count = found.count;

    disk_listing_free(&found);
    return count;
}

/* A file that has just been deleted gets a stand-in, so that damage may race with the pool. */
static struct node *lock_file(struct sim *sim, const char *path)
{
    struct node *node =
        map_get(&lock_device(sim, sim_device_number(path))->names, span_of_text(path));

    return node_hold(node ? node : xcalloc(1, sizeof(*node)));
}

static void unlock_damaged(struct sim *sim, struct node *node)
{
    node->durable.size = 0;
    put_bytes(&node->durable, node->cached.data, node->cached.size);
    node_drop(node);
    unlock(sim);
}

uint64_t sim_file_size(struct sim *sim, const char *path)
{
    struct node *node = lock_file(sim, path);
    uint64_t size = node->cached.size;

    node_drop(node);
    unlock(sim);
    return size;
}

void sim_flip(struct sim *sim, const char *path, uint64_t offset)
{
    struct node *node = lock_file(sim, path);

    if (offset < node->cached.size)
        node->cached.data[offset] ^= 0x10;
    unlock_damaged(sim, node);
}

void sim_make_unreadable(struct sim *sim, const char *path, uint64_t offset)
{
    struct node *node = lock_file(sim, path);

    node->unreadable = offset + 1;
    unlock_damaged(sim, node);
}

void sim_truncate(struct sim *sim, const char *path, uint64_t size)
{
    struct node *node = lock_file(sim, path);

    node->cached.size = MIN(node->cached.size, size);
    unlock_damaged(sim, node);
}

void sim_append(struct sim *sim, const char *path, const char *text)
{
    struct device *device = lock_device(sim, sim_device_number(path));
    struct node *node = lock_file(sim, path);
    struct name_change change = {NULL, (char *)path, node};

    names_apply(&device->names, &change);
    names_apply(&device->durable_names, &change);
    put_bytes(&node->cached, text, strlen(text));
    unlock_damaged(sim, node);
    unlock(sim);
}

void sim_delete(struct sim *sim, const char *path)
{
    struct device *device = lock_device(sim, sim_device_number(path));

    node_drop(map_remove(&device->names, span_of_text(path)));
    node_drop(map_remove(&device->durable_names, span_of_text(path)));
    unlock(sim);
}
