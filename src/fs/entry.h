/* Directory entries. Each has a cookie, which orders its directory's listing and is never reused.
 */
#pragma once

#include "fs/inode.h"

struct entry {
    uint64_t inode, cookie;
    mode_t type;
};

#define ENTRY_TYPE_SHIFT 12

bool entry_decode(struct span value, struct entry *entry);

/* 0, -ENAMETOOLONG, or -EINVAL for what cannot be a name. */
int entry_check_name(const char *name);

bool entry_get(struct fs *fs, uint64_t directory, const char *name, struct entry *entry);
void entry_put(struct fs *fs, uint64_t directory, const char *name, const struct entry *entry);
/* With the directory's next cookie. The caller saves the directory. */
void entry_add(struct fs *fs, struct inode *directory, const char *name, const struct inode *inode);
void entry_delete(struct fs *fs, uint64_t directory, const char *name, const struct entry *entry);

/* -ENOTDIR for another type, and -ENOENT for a directory that was removed. */
int directory_get(struct fs *fs, uint64_t number, struct inode *directory);

/* What a change to a name starts from. */
struct name {
    struct inode directory;
    const char *text;
    bool exists;
    struct entry entry; /* These two, if it does. */
    struct inode inode;
};

int name_resolve(struct fs *fs, uint64_t directory, const char *text, struct name *name);
/* For a name that must exist. Its directory's inode is read only to say why it does not. */
int name_find(struct fs *fs, uint64_t directory, const char *text, struct entry *entry,
              struct inode *inode);
/* Whether it is a snapshot's, or their directory's. */
bool name_is_read_only(const struct name *name);
/* Whether a name that exists may be removed, or replaced, as a directory or as anything else. */
int name_check_removable(struct fs *fs, const struct name *name, bool as_directory);

/* Adds a record's cookie, or with a sign of -1 takes it away. */
void entry_derive(struct fs *fs, const struct key *key, struct span value, int sign);
