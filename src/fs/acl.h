/*
 * POSIX ACLs, kept as the extended attributes that the kernel passes. The kernel enforces them;
 * inheriting them, and keeping them in step with the mode, is left to us.
 */
#pragma once

#include "fs/inode.h"

#define ACL_ACCESS_NAME "system.posix_acl_access"
#define ACL_DEFAULT_NAME "system.posix_acl_default"

bool acl_is_well_formed(struct span acl);

/* Sets the permission bits from an ACL. Returns whether the ACL says more than they can. */
bool acl_to_mode(struct span acl, uint32_t *mode);

/* Rewrites the inode's access ACL, if it has one, after its mode changed. */
void acl_follow_mode(struct fs *fs, const struct inode *inode);

/* The most that inheriting from this directory stores. */
uint64_t acl_inherited_bytes(struct fs *fs, uint64_t directory);
/* Gives a new inode its directory's default ACL. Returns false if there is none: use the umask. */
bool acl_inherit(struct fs *fs, uint64_t directory, struct inode *inode);
