/*
 * Disks in memory, behind the backend interface, that do the worst that POSIX allows.
 *
 * Device N is mounted on /dN. A write is durable only after its file is synced, and a name only
 * after its directory is. A power cut keeps, drops or tears each of the others on its own, so they
 * also come out reordered. A sync that fails forgets its writes, which still read back until the
 * next power cut, and a second sync then succeeds. Thread-safe.
 */
#pragma once

#include "backend/disk.h"
#include "support/harness.h"

#define SIM_DEVICES 24
#define SIM_INDEX_DEVICE (SIM_DEVICES - 1) /* By custom. */

struct sim_faults {
    int read_error, write_error, sync_error, remove_error; /* Positive errno values. */
    const char *only_paths_with;                           /* Limits those four, and `hung`. */
    bool short_transfers;
    bool hung;
    int64_t delay;
};

struct sim;

struct sim *sim_new(uint64_t device_size);
/* Hung calls must have been released. Waits for those still under way. */
void sim_free(struct sim *sim);
struct disk *sim_disk(struct sim *sim);

/* A second view of the same disks, as another host has. It has faults of its own. */
struct sim *sim_other_host(struct sim *sim);

/*
 * Makes this view a network filesystem's, as sshfs is by default. Listings and sizes are cached for
 * `lifetime`, whatever other hosts do; reads end at the cached size; and most errors are EPERM.
 */
void sim_go_remote(struct sim *sim, int64_t lifetime);

void sim_set_faults(struct sim *sim, unsigned device, struct sim_faults faults);
void sim_set_mounted(struct sim *sim, unsigned device, bool mounted);
void sim_set_size(struct sim *sim, unsigned device, uint64_t size);
void sim_set_inodes(struct sim *sim, unsigned device, uint64_t inodes);
void sim_wipe(struct sim *sim, unsigned device);

/* The disks as a process killed now leaves them: nothing is lost, and nothing more is durable. */
struct sim *sim_after_kill(struct sim *sim);
/* The disks after a power cut now. With no `random`, all that was not durable is lost. */
struct sim *sim_after_power_cut(struct sim *sim, struct random *random);

/* Calls `hook` before each call that changes a disk, with all other calls held back. */
void sim_before_each_change(struct sim *sim,
                            void (*hook)(struct sim *sim, const char *path, void *context),
                            void *context);

struct sim_counts {
    uint64_t read_bytes, written_bytes; /* Of shard files. */
    uint64_t reads, seeks; /* Of shard files. A seek is a read that does not go on from the last. */
    uint64_t name_syncs;   /* Of the directories that hold them. */
    uint64_t journal_read_bytes;
    uint64_t looks_inside; /* Reads of any file, and listings. */
    uint64_t changes, used_bytes;
    uint64_t changes_while_unmounted;
};

struct sim_counts sim_counts(struct sim *sim, unsigned device);

/* The device's files whose paths contain `part`, in order. Free the listing. */
disk_listing sim_find(struct sim *sim, unsigned device, const char *part);
size_t sim_count_files(struct sim *sim, unsigned device, const char *part);

/* Damage, which is durable at once. */
uint64_t sim_file_size(struct sim *sim, const char *path);
void sim_flip(struct sim *sim, const char *path, uint64_t offset);
void sim_make_unreadable(struct sim *sim, const char *path, uint64_t offset);
void sim_truncate(struct sim *sim, const char *path, uint64_t size);
void sim_append(struct sim *sim, const char *path, const char *text);
void sim_delete(struct sim *sim, const char *path);
/* Copies in each file and directory that only `other` has, as if two hosts had written at once. */
void sim_merge(struct sim *sim, struct sim *other);
