/*
 * Keys of the metadata. The first byte says what a key is. Lower-case kinds are journalled, and
 * are the disk format. Upper-case kinds live only in the index, and are derived from those.
 * So do digits, which are hints that nothing depends on.
 */
#pragma once

#include "base/bytes.h"

#define KEY_LIMIT 400
/* In an inode's number, the bits above these say which snapshot it is of. */
#define INODE_BITS 42

enum key_kind {
    KEY_XATTR = 'a',   /* inode, name */
    KEY_LOSS = 'b',    /* place in the list of files that lost bytes */
    KEY_CODE = 'c',    /* code number */
    KEY_ENTRY = 'd',   /* directory, name */
    KEY_EPOCH = 'e',   /* its first commit */
    KEY_SEGMENT = 'g', /* segment */
    KEY_INODE = 'i',   /* inode */
    KEY_LOOSE = 'l',   /* segment, offset: bytes that are not sealed yet */
    KEY_MEMBER = 'm',  /* member number */
    KEY_COUNTER = 'n', /* enum counter */
    KEY_CONFIG = 'o',
    KEY_POOL = 'p',
    KEY_SNAPSHOT = 'r',     /* snapshot */
    KEY_SITE = 's',         /* name of a backend in the config */
    KEY_TARGET = 't',       /* inode of a symbolic link */
    KEY_CLEARING = 'u',     /* inode whose extents in a range are void, and are being deleted */
    KEY_SAVED = 'v',        /* snapshot, then the key of a record that has changed since */
    KEY_EXTENT = 'x',       /* inode, offset */
    KEY_SAVED_EXTENT = 'y', /* snapshot and inode, offset */

    KEY_BACKREF = 'B',      /* segment, offset in it, inode, offset in that */
    KEY_DEAD = 'D',         /* segment that has dead bytes */
    KEY_HELD = 'H',         /* segment that has bytes which only snapshots refer to */
    KEY_COOKIE = 'K',       /* directory, cookie */
    KEY_TALLY = 'N',        /* inode: what a check has counted */
    KEY_NAMELESS = 'O',     /* inode with no links */
    KEY_SHORT = 'S',        /* length, segment: one that might be merged with others */
    KEY_TOUCHED = 'T',      /* segment whose live bytes must be counted again */
    KEY_VERSION = 'V',      /* a saved record's own key, a zero byte, snapshot */
    KEY_SAVED_COOKIE = 'W', /* directory, cookie, snapshot */
    KEY_TOTALS = 'Z',       /* what the layers above count in memory, as of the last save */

    KEY_SCATTERED = '1', /* inode that may lie in small pieces */
    KEY_REWRITES = '2',  /* inode: how often it was put in order */
};

enum counter {
    COUNTER_NEXT_INODE = 1,
    COUNTER_NEXT_SEGMENT = 2,
    COUNTER_SCRUB_ENDED = 3,   /* Seconds since 1970. */
    COUNTER_SCRUB_NEXT = 4,    /* The segment that a scrub goes on from; 0 if none is under way. */
    COUNTER_RESHAPE_BELOW = 5, /* Segments below this one are due to be coded again. */
    COUNTER_LAST_SNAPSHOT = 6,
    COUNTER_ROLLBACK = 7, /* The snapshot that the live tree is being made equal to, or 0. */
    COUNTER_RECOMPRESS_BELOW = 8, /* Those below this one are due for the pool's compression too. */
};

struct key {
    size_t size;
    uint8_t bytes[KEY_LIMIT];
};

struct key key_of(enum key_kind kind);
/* The kind, then an 8-byte number: most keys start so. */
struct key key_numbered(enum key_kind kind, uint64_t number);
struct key key_pair(enum key_kind kind, uint64_t first, uint64_t second);
struct key key_named(enum key_kind kind, uint64_t number, const char *name);
void key_add_int(struct key *key, uint64_t value);
void key_add_text(struct key *key, const char *text);
void key_add_bytes(struct key *key, struct span bytes);

struct span key_span(const struct key *key);
/* The nth 8-byte number after the kind, or 0 if the key is too short. */
uint64_t key_number(const struct key *key, unsigned nth);
/* What follows the first number, as a string. Returns false if it does not fit, or holds a NUL. */
bool key_name(const struct key *key, char *name, size_t room);

/* Cut short at KEY_LIMIT. */
struct key key_from(struct span bytes);
/* The same in place, which is much quicker for a short one. */
void key_set(struct key *key, struct span bytes);

bool key_is_journalled(struct span key);
/* Whether upper-case keys, or totals, follow from it. */
bool key_has_derivatives(struct span key);
