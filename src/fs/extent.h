/*
 * A file's map from its bytes to segments. Extents never overlap; the gaps are holes.
 *
 * Given the number of an inode in a snapshot, extent_find and its kin look at the file as that has
 * it. All the others mean the snapshot's own layer: see layers.h.
 */
#pragma once

#include "fs/inode.h"
#include "store/records.h"

struct extent {
    uint64_t start; /* In the file. */
    uint32_t length;
    uint64_t segment; /* 0, which no segment has, if the record makes no sense. */
    uint32_t offset;  /* In the segment. */
};

/* In a layer, an extent of this segment is a hole. Its offset is its start modulo SEGMENT_LIMIT. */
#define HOLE_SEGMENT UINT64_MAX

struct key extent_key(uint64_t inode, uint64_t start);
struct extent extent_decode(const struct key *key, struct span value);
/* Whether its record's key names a place in a file. */
bool extent_is_well_placed(const struct key *key, const struct extent *extent);
/* The part in [from, to), which must not be empty. */
struct extent extent_clip(struct extent extent, uint64_t from, uint64_t to);
/* The first record that ends after `position`, void or not. */
bool extent_find_recorded(struct fs *fs, uint64_t inode, uint64_t position, struct extent *extent);

/* The first extent that ends after `position`. It passes over void ones: see clearing.h. */
bool extent_find(struct fs *fs, uint64_t inode, uint64_t position, struct extent *extent);
/* The part of that extent which lies in [from, to), if it starts before `to`. */
bool extent_find_within(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to,
                        struct extent *extent);

/*
 * In a snapshot, a hole may be in any number of pieces, which those two would all walk. This is
 * `to`, or where to stop looking if many come before the first extent.
 */
uint64_t extent_horizon(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to);

/* What the journal takes to write an extent's record, and to delete one, at most. */
#define EXTENT_BYTES 48
#define EXTENT_DELETION_BYTES 24
/* How many reach into [from, to), counting no further than `most`. */
uint64_t extents_count(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to, uint64_t most);

/* How much of `length` bytes from `from` on holds no more than `most` extents. */
uint64_t extents_limit(struct fs *fs, uint64_t inode, uint64_t from, uint64_t length,
                       uint64_t most);

/* Writes the record as it is, whatever is around it. */
void extent_save(struct fs *fs, uint64_t inode, const struct extent *extent);

/* These keep inode->stored, and the caller saves the inode. */
/* Punches out the first `most` that start in [from, to), void or not. Returns whether any is left.
 */
bool extents_drop(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to, unsigned most);
void extent_punch(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to);
/* Where there is a hole. Returns whether it was joined to the one before, if that is tried. */
bool extent_add(struct fs *fs, struct inode *inode, struct extent extent, bool may_continue);
/* The same, but it replaces whatever was there. */
bool extent_set(struct fs *fs, struct inode *inode, struct extent extent);

/* Makes a hole of bytes that are lost. That is no change: snapshots that share them lose them too.
 */
void extent_give_up(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to);

/* For struct store. */
void extents_redirect(void *fs, struct redirection *items, size_t count);

/* Adds a record's back-reference, or with a sign of -1 takes it away. */
void extent_derive(struct fs *fs, const struct key *key, struct span value, int sign);
/*
 * Lets the segments of a range that nobody can reach go before its records do, unless a snapshot
 * may have it. Waits.
 */
void extents_drop_backrefs(struct fs *fs, uint64_t inode, uint64_t from, uint64_t to);
