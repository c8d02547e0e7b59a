/* The inside of the simulated disks. */
#pragma once

#include "base/map.h"
#include "base/thread.h"
#include "support/sim.h"

#define SIM_OPEN_FILES 512

struct unsynced {
    uint64_t offset;
    struct buffer bytes;
};

struct node {
    unsigned references;
    bool is_directory;
    struct buffer cached, durable;
    uint64_t allocated;
    uint64_t unreadable; /* An offset within a bad sector, plus one. */
    ARRAY(struct unsynced) unsynced;
};

/* Removes `from`, and makes `to` the node. Either may be NULL. */
struct name_change {
    char *from, *to;
    struct node *node;
};

struct device {
    struct map names, durable_names; /* By path. */
    ARRAY(struct name_change) unsynced;
    uint64_t size, inodes; /* No limit to those if 0. */
    bool unmounted;
    unsigned mounts; /* Rises when it is wiped or unmounted, which empties every host's caches. */
    struct sim_counts counts;
    const struct node *head_on; /* Where the last read of a shard ended. */
    uint64_t head_at;
};

struct machine {
    pthread_mutex_t lock; /* Recursive, for the hook. Guards every view too. */
    pthread_cond_t changed;
    unsigned views;
    struct device devices[SIM_DEVICES];
    struct open_file {
        struct node *node;
        char *path;
        bool is_locked;
    } files[SIM_OPEN_FILES];
};

struct sim {
    struct disk disk;
    struct machine *machine;
    struct sim_faults faults[SIM_DEVICES];
    unsigned waiting;
    void (*hook)(struct sim *sim, const char *path, void *context);
    void *context;
    int64_t cache_lifetime;
    struct map listings, sizes; /* By path: what a remote view has cached. */
};

struct disk sim_operations(void);
void sim_drop_caches(struct sim *sim);
unsigned sim_device_number(const char *path);
uint64_t device_used(struct device *device);
void device_clear(struct device *device);

struct node *node_hold(struct node *node);
void node_drop(void *node);
void bytes_write(struct buffer *to, uint64_t offset, struct span bytes);
void names_apply(struct map *names, const struct name_change *change);
void name_change_free(struct name_change *change);
