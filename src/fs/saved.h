/*
 * The records of inodes, entries, attributes and link targets, as snapshots have them.
 *
 * A record's first change after the newest snapshot saves its old value, or its absence, under that
 * snapshot. So a snapshot has the first version that is saved under it or a later one, and failing
 * that the live record (invariant 23). Inodes that were made since need nothing saved.
 */
#pragma once

#include "fs/snapshots.h"

/* Every change to those kinds of record goes through these. */
void record_put(struct fs *fs, struct key key, struct span value);
void record_delete(struct fs *fs, struct key key);
/* As meta_get, but the key's inode may be a snapshot's. */
bool record_get(struct fs *fs, struct key key, struct span *value);

struct saved {
    uint32_t snapshot; /* That it is saved under; 0 for the live record. */
    bool exists;
    struct span value; /* Valid until the next lookup. */

    /* The rest is for inodes. */
    uint64_t limit; /* See layers.h. */
    struct name_hint hint;
};

/* From here on, a `key` is one of the live tree. */

/* The version in a snapshot, deleted or not; with 0, the live record. */
struct saved saved_get(struct fs *fs, uint32_t snapshot, const struct key *key);
/* Saves that version under that very snapshot, unless it is so already, and returns it. */
struct saved saved_keep(struct fs *fs, uint32_t snapshot, const struct key *key);
/* The first version that is saved under that snapshot or a later one. */
bool saved_find(struct fs *fs, uint32_t snapshot, const struct key *key, struct saved *saved);
void saved_put(struct fs *fs, const struct key *key, const struct saved *saved);
void saved_delete(struct fs *fs, uint32_t snapshot, const struct key *key);

/* Over the records of one kind that are saved under a snapshot. */
struct scan saved_scan(uint32_t snapshot, enum key_kind kind);
/* Takes apart a record of the kind KEY_SAVED, which is not trusted. */
bool saved_decode(const struct key *stored, struct span value, struct key *key,
                  struct saved *saved);
/* Adds the keys that follow from one, or with a sign of -1 takes them away. */
void saved_derive(struct fs *fs, const struct key *stored, struct span value, int sign);

/* Moves `name`, at first "", to the next attribute of an inode, which may be a snapshot's. */
bool saved_next_xattr(struct fs *fs, uint64_t inode, char name[FS_NAME_LIMIT + 1]);
